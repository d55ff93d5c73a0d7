"""The codes of an event table: what each task has seen of them, merged and numbered in order."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from schemas.names import fold, matching
from schemas.study.variables import ColumnRule
from sslr.arrays import Keys
from tasks.sources.parsing.conventions import ValueLabels
from tasks.sources.parsing.ids import stable_keys
from tasks.sources.parsing.text import as_text, blank_out, comparable, folded, is_text, positions_among, replaced
from tasks.sources.parsing.value_labels import remaining_rule, with_labels

# The token of a cell without a code.
NO_CODE = 0
# NA is sodium, so codes have fewer spellings of "missing" than other cells.
_MISSING = ["", "null", ".", "n/a", "\\n"]


@dataclass
class Codes:
    """A code's key is the form in which its spellings are equal. Its token is a hash of that, the same in any task."""

    rule: ColumnRule
    matched: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    _spellings: dict[str, str] = field(default_factory=dict)
    _descriptions: dict[str, str] = field(default_factory=dict)
    _aliases: dict[str, str] = field(default_factory=dict)

    def tokens_of(self, cells: pa.Array, labels: ValueLabels, descriptions: pa.Array | None) -> Keys:
        """Take note of the cells' codes, and return each one's token."""
        rule = self.rule
        if labels:
            [cells], codebook = with_labels([cells], [labels], rule, self.matched)
            rule = remaining_rule([labels], rule)
            for code, label in codebook.labels.items():
                held, other = (code, label) if codebook.holds_codes else (label, code)
                self._aliases[rule.comparable(held)] = rule.comparable(other)
        encoded = pc.dictionary_encode(cells if is_text(cells) else as_text(cells), null_encoding="encode")
        written = replaced(as_text(encoded.dictionary), rule, self.matched)
        written = blank_out(written, pc.is_in(folded(written), pa.array(_MISSING, written.type)))
        written = blank_out(written, positions_among(written, rule.missing, rule, self.matched).is_valid())
        keys = comparable(written, rule)
        for key, spelling in zip(keys.to_pylist(), written.to_pylist(), strict=True):
            if key is not None:
                self._note_spelling(key, spelling)
                self.written.add(spelling)
        if descriptions is not None:
            pairs = pa.table({"key": keys.take(encoded.indices), "text": as_text(descriptions)}).drop_null()
            for pair in pairs.group_by(["key", "text"], use_threads=False).aggregate([]).to_pylist():
                self._note_description(pair["key"], pair["text"])
        return stable_keys(keys).take(np.asarray(encoded.indices))

    def tokens_matching(self, patterns: list[str]) -> Keys:
        """Return the tokens of the codes seen so far that match a pattern, by code or by label."""
        known = {alias: key for key, alias in self._aliases.items() if key in self._spellings}
        known |= {key: key for key in self._spellings}
        keys = [known[each] for pattern in patterns for each in matching(pattern, known, self.rule.comparable)]
        return stable_keys(pa.array(keys, pa.string()))

    def merge(self, other: "Codes") -> None:
        """Take over what another task has seen."""
        self.matched |= other.matched
        self.written |= other.written
        self._aliases |= other._aliases
        for key, spelling in other._spellings.items():
            self._note_spelling(key, spelling)
        for key, text in other._descriptions.items():
            self._note_description(key, text)

    def table(self) -> pa.Table:
        """Tabulate the codes, numbered in the order of their keys."""
        keys = sorted(self._spellings)
        return pa.table(
            {
                "code": pa.array(range(len(keys)), pa.int32()),
                "key": pa.array(keys, pa.string()),
                "alias": pa.array([self._aliases.get(key) for key in keys], pa.string()),
                "spelling": pa.array([self._spellings[key] for key in keys], pa.string()),
                "name": pa.array([self._descriptions.get(key) or None for key in keys], pa.string()),
            }
        )

    def _note_spelling(self, key: str, spelling: str) -> None:
        self._spellings[key] = min(spelling, self._spellings.get(key, spelling))

    def _note_description(self, key: str, text: str) -> None:
        """Keep a code's description, as long as it has only one.

        Descriptions that differ within a code may be free text about a patient, so they name nothing.
        """
        known = self._descriptions.get(key, text)
        self._descriptions[key] = min(known, text) if fold(known) == fold(text) else ""
