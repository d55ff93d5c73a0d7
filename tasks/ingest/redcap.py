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
    names = [fold(name) for name in part.names]
    if not set(names) & set(_INSTRUMENT) or (set(names) & set(_EVENT) and not part.request.source.where):
        return part
    # The record's id comes first in every export.
    return _Records(part, names.index(fold(id_column or "")) if fold(id_column or "") in names else 0)


def remedy_for_events(names: list[str]) -> str | None:
    column = next((name for name in names if fold(name) in _EVENT), None)
    return column and f"REDCap writes a row for each {column} and repeating instrument. Choose one event with `where`."


def are_copies(ids: pa.Array) -> np.ndarray:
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
            if len(differing := rows[filled[mask(pc.not_equal(text.take(filled), text.take(chosen[record[filled]])))]]):
                self._refuse(position, differing)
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
