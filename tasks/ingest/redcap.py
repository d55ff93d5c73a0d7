"""REDCap's exports, which give a record further rows for repeating instruments, events and double entry."""

from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from schemas.findings import ROWS_SHOWN, Problem
from schemas.names import fold
from tasks.sources.parsing.text import MISSING, as_text, folded, mask, matches
from tasks.sources.readers.part import Altered, Batch, Part, RowNumbers

# A raw export, and one with labels.
_INSTRUMENT = ("redcap_repeat_instrument", "repeat instrument")
_INSTANCE = ("redcap_repeat_instance", "repeat instance")
_EVENT = ("redcap_event_name", "event name")
COPIES = (
    "ids that end in --1 or --2, which are the copies of REDCap's double entry",
    "Merge each pair in REDCap, and remove the copies from the export.",
)


def one_row_a_record(part: Part, id_column: str | None) -> Part:
    """Merge the rows of repeating instruments into one for each record.

    Any other table stays as it is, and so does an export of REDCap's events that has no `where` to choose one.
    """
    names = [fold(name) for name in part.names]
    has_instruments = any(name in _INSTRUMENT for name in names)
    has_events = any(name in _EVENT for name in names)
    if not has_instruments or (has_events and not part.request.source.where):
        return part
    id_key = fold(id_column or "")
    # The record's id comes first in every export.
    return _Records(part, names.index(id_key) if id_key in names else 0)


def remedy_for_events(names: list[str]) -> str | None:
    """Return the remedy for repeated ids if these columns are those of an export with REDCap's events."""
    column = next((name for name in names if fold(name) in _EVENT), None)
    if column is None:
        return None
    return f"REDCap writes a row for each {column} and repeating instrument. Choose one event with `where`."


def are_copies(ids: pa.Array) -> np.ndarray:
    """Tell which ids end in --1 or --2, as the copies of double entry do."""
    is_marked = mask(pc.match_substring(ids, "--"))
    return is_marked & matches(ids, ".+--[12]") if is_marked.any() else is_marked


class _Records(Altered):
    """Each column takes the one value that a record has in any of its rows."""

    def __init__(self, part: Part, id_position: int) -> None:
        self._kept = [at for at, name in enumerate(part.names) if fold(name) not in (*_INSTRUMENT, *_INSTANCE)]
        super().__init__(part, [part.names[at] for at in self._kept])
        self._id_position = id_position
        self.value_labels = {new: part.value_labels[at] for new, at in enumerate(self._kept) if at in part.value_labels}
        self.borrowed = {new: part.borrowed[at] for new, at in enumerate(self._kept) if at in part.borrowed}

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        rows, column = self.by_column(positions)
        yield Batch(rows, list(map(column, positions)))

    def by_column(self, positions: list[int]) -> tuple[RowNumbers, Callable[[int], pa.Array]]:
        rows, stored = self._part.by_column(sorted({self._id_position, *(self._kept[at] for at in positions)}))
        ids = pc.dictionary_encode(as_text(stored(self._id_position)), null_encoding="encode")
        _, first, record = np.unique(np.asarray(ids.indices), return_index=True, return_inverse=True)
        reason = "a repeating instrument, joined to its record's first row"
        self.request.findings.drop_rows(self.label, len(rows) - len(first), reason)

        def column(position: int) -> pa.Array:
            cells = stored(self._kept[position])
            text = folded(as_text(cells))
            filled = np.flatnonzero(mask(pc.and_not(text.is_valid(), pc.is_in(text, pa.array(MISSING, text.type)))))
            chosen = first.copy()
            chosen[record[filled]] = filled
            differs = mask(pc.not_equal(text.take(filled), text.take(chosen[record[filled]])))
            if differs.any():
                self._refuse(position, rows[filled[differs]])
            return cells.take(chosen)

        return rows[first], column

    def _refuse(self, position: int, rows: RowNumbers) -> None:
        problem = Problem(
            table=self.label,
            column=self.names[position],
            rule="a record has different values in its rows of redcap_repeat_instrument",
            remedy="Export one instance for each record, or list the column under `exclude`.",
            count=len(rows),
            rows=rows[:ROWS_SHOWN].tolist(),
        )
        self.request.findings.add(problem)
