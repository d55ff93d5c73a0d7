"""Numbers the codes of an event table as they come, and stores them in order."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from schemas.names import fold, matching
from schemas.study.variables import ColumnRule
from tasks.sources.parsing.conventions import ValueLabels
from tasks.sources.parsing.text import as_text, blank_out, comparable, folded, is_text, positions_among, replaced
from tasks.sources.parsing.value_labels import remaining_rule, with_labels
from tasks.storage.duckdb_session import Connection

# NA is sodium, so codes have fewer spellings of "missing" than other cells.
_NO_CODE = ["", "null", ".", "n/a", "\\n"]


class Codes:
    def __init__(self, rule: ColumnRule) -> None:
        self.rule = rule
        self.matched: set[str] = set()
        self.written: set[str] = set()
        self._numbers: dict[str, int] = {}
        self._spellings: dict[str, str] = {}
        self._descriptions: dict[str, str] = {}
        self._aliases: dict[str, str] = {}

    def __len__(self) -> int:
        return len(self._numbers)

    def numbered(self, cells: pa.Array, labels: ValueLabels, descriptions: pa.Array | None) -> NDArray[np.int32]:
        """Give each cell's code a number, in order of first sight; -1 for none."""
        rule = self.rule
        if labels:
            [cells], codebook = with_labels([cells], [labels], rule, self.matched)
            rule = remaining_rule([labels], rule)
            for code, label in codebook.labels.items():
                held, other = (code, label) if codebook.holds_codes else (label, code)
                self._aliases[rule.comparable(held)] = rule.comparable(other)
        encoded = pc.dictionary_encode(cells if is_text(cells) else as_text(cells), null_encoding="encode")
        written = replaced(as_text(encoded.dictionary), rule, self.matched)
        written = blank_out(written, pc.is_in(folded(written), pa.array(_NO_CODE, written.type)))
        written = blank_out(written, positions_among(written, rule.missing, rule, self.matched).is_valid())
        keys = comparable(written, rule)
        numbers = []
        for key, spelling in zip(keys.to_pylist(), written.to_pylist(), strict=True):
            if key is None:
                numbers.append(-1)
            else:
                numbers.append(self._numbers.setdefault(key, len(self._numbers)))
                self._spellings[key] = min(spelling, self._spellings.get(key, spelling))
                self.written.add(spelling)
        if descriptions is not None:
            self._note_descriptions(keys.take(encoded.indices), as_text(descriptions))
        return np.array(numbers, np.int32)[np.asarray(encoded.indices)]

    def numbers_matching(self, patterns: list[str]) -> list[int]:
        """Return the numbers of the codes seen so far that match a pattern, by code or by label."""
        known = {alias: self._numbers[key] for key, alias in self._aliases.items() if key in self._numbers}
        known |= self._numbers
        return [known[key] for pattern in patterns for key in matching(pattern, known, self.rule.comparable)]

    def store(self, connection: Connection, number: int) -> None:
        """Store the codes in order, and leave the view `codes`, whose `staged_code` is the number from `numbered`."""
        keys = sorted(self._numbers)
        codes = {
            "code": pa.array(range(len(keys)), pa.int32()),
            "staged_code": pa.array([self._numbers[key] for key in keys], pa.int32()),
            "key": pa.array(keys, pa.string()),
            "alias": pa.array([self._aliases.get(key) for key in keys], pa.string()),
            "spelling": pa.array([self._spellings[key] for key in keys], pa.string()),
            "name": pa.array([self._descriptions.get(key) or None for key in keys], pa.string()),
        }
        connection.register("codes", pa.table(codes))
        connection.execute(f"CREATE TABLE records.codes_{number} AS SELECT * EXCLUDE staged_code FROM codes")

    def _note_descriptions(self, keys: pa.Array, descriptions: pa.Array) -> None:
        """Keep each code's description, as long as it has only one.

        Descriptions that differ within a code may be free text about a patient, so they name nothing.
        """
        pairs = pa.table({"key": keys, "text": descriptions}).drop_null().group_by(["key", "text"]).aggregate([])
        for key, text in zip(pairs["key"].to_pylist(), pairs["text"].to_pylist(), strict=True):
            known = self._descriptions.get(key, text)
            self._descriptions[key] = min(known, text) if fold(known) == fold(text) else ""
