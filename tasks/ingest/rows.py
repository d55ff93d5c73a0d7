"""Opens a source, and applies its `lookups`, `where` and `one_row`, in that order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from schemas.findings import Findings
from schemas.names import fold
from schemas.notices import COUNT, NoticeKind
from schemas.study.formulas import columns_in, parse_expression
from schemas.study.sources import Lookup, Source
from schemas.study.tables import EventTable
from schemas.study.variables import ColumnRule
from sslr.arrays import Mask
from sslr.errors import InputError
from tasks.ingest.lookups import with_lookup
from tasks.ingest.redcap import one_row_a_record
from tasks.ingest.table import PatientTable
from tasks.sources.needs import selecting_columns
from tasks.sources.parsing.columns import Column
from tasks.sources.parsing.ids import parse_ids
from tasks.sources.readers.opening import open_parts
from tasks.sources.readers.part import Altered, Batch, Part, RowNumbers
from tasks.sources.rules import Rules
from tasks.storage.records import FILE_STRIDE
from tasks.variables.formulas import evaluate


@dataclass(frozen=True)
class Opener:
    id: str | None
    rules: Rules
    scratch: Path
    findings: Findings

    def open(self, name: str, source: Source, expected: set[str]) -> list[Part]:
        """Open a source's parts, joined and narrowed as it says. `expected` are folded names that mark its header."""
        names = frozenset(expected | set(map(fold, selecting_columns(source))))
        parts = open_parts(source, names, self.scratch, self.findings)
        for own, lookup in source.lookups.items():
            parts = with_lookup(parts, own, lookup, self.open(own, lookup, expected), self.findings)
        if source.where:
            parts = self._where(name, parts, source.where)
        if not isinstance(source, EventTable | Lookup):
            parts = [one_row_a_record(part, source.id or self.id) for part in parts]
        return self._one_row(name, parts, source) if source.one_row else parts

    def _where(self, name: str, parts: list[Part], conditions: list[str]) -> list[Part]:
        table = self._first_reading(name, parts, [column for text in conditions for column in columns_in(text)])
        kept = np.ones(len(table.origins), bool)
        for condition in conditions:
            values = self._truth_of(table, condition)
            if unknown := np.count_nonzero(kept & ~np.isfinite(values)):
                text = (
                    f"{COUNT} rows of {name} were left out because it is unknown whether {condition}. If that is "
                    "meant, put a condition with present() before it."
                )
                self.findings.warn("left-out-rows", condition, text, unknown)
            self.findings.drop_rows(name, np.count_nonzero(kept & (values != 1)), f"does not meet {condition}")
            kept &= values == 1
        return _chosen(parts, table, kept)

    def _truth_of(self, table: PatientTable, condition: str) -> np.ndarray:
        """Evaluate a condition for each row: 1 or 0, and not finite where it is unknown."""

        def warn(kind: NoticeKind, complaint: str) -> None:
            self.findings.warn(kind, condition, f"In the `where` of {table.name}, {complaint}")

        try:
            column = evaluate(
                parse_expression(condition), lambda name: self._column(table, name), len(table.origins), warn
            )
        except InputError as error:
            problem = str(error)
        else:
            if column.kind == "number" and np.isin(column.values[np.isfinite(column.values)], (0, 1)).all():
                return column.values
            problem = "a condition must be true or false"
        raise InputError(f"{table.files[0]}, `where` {condition!r}: {problem}.")

    def _one_row(self, name: str, parts: list[Part], source: Source) -> list[Part]:
        assert source.one_row
        owner = source.key if isinstance(source, Lookup) else [source.id or self.id or ""]
        if not all(owner):
            raise InputError(f"{name}: `one_row` needs the study's `id`.")
        order = source.one_row.first or source.one_row.last
        sign = 1 if source.one_row.first else -1
        table = self._first_reading(name, parts, owner + order)
        ids = [
            pa.concat_arrays([parse_ids(cells.stored)[0] for cells in table.cells(fold(each), ColumnRule())])
            for each in owner
        ]
        codes = np.array([pc.dictionary_encode(each).indices.fill_null(-1).to_numpy() for each in ids])
        columns = [self._column(table, each) for each in order]
        if any(column.kind not in ("number", "date") for column in columns):
            raise InputError(f"{table.files[0]}: `one_row` needs columns of dates or numbers. Set their `type`.")
        # Undated rows come last, whichever end is wanted.
        ranks = np.array([np.nan_to_num(sign * column.values, nan=np.inf, posinf=np.inf) for column in columns])
        positions = np.lexsort([*ranks[::-1], *codes])
        is_first = np.append(True, (np.diff(codes[:, positions]) != 0).any(axis=0))[: len(positions)]
        is_first |= (codes[:, positions] < 0).any(axis=0)
        ranks_as_previous = (ranks[:, positions[1:]] == ranks[:, positions[:-1]]).all(axis=0)
        is_tied = np.append(False, is_first[:-1] & ranks_as_previous)[: len(positions)]
        remedy = "Add a column that breaks the tie to `one_row`, or choose with `where`."
        table.report(positions[is_tied & ~is_first], order[0], "rows that tie for a patient's one row", remedy)
        if np.isinf(ranks[0, positions[~is_first]]).any():
            text = f"In {name}, rows without {order[0]!r} were passed over for a patient's other rows. Check them."
            self.findings.warn("left-out-rows", name, text)
        end = "first" if source.one_row.first else "last"
        self.findings.drop_rows(name, np.count_nonzero(~is_first), f"not the {end} by {order[0]}")
        kept = np.zeros(len(positions), bool)
        kept[positions[is_first]] = True
        return _chosen(parts, table, kept)

    def _first_reading(self, name: str, parts: list[Part], columns: list[str]) -> PatientTable:
        """Read the columns that choose the rows, apart from the reading whose findings count."""
        table = PatientTable(name, [part.again(Findings()) for part in parts], None, self.findings)
        problems = (header.problem_with(each) for header in table.headers for each in columns)
        if problem := next(filter(None, problems), None):
            raise InputError(problem.in_words())
        table.load(list(map(fold, columns)))
        return table

    def _column(self, table: PatientTable, name: str) -> Column:
        rule = self.rules.of(name, table.name)
        column = table.column(fold(name), rule, needs_dates=True)
        if column is None:
            raise InputError(f"the column {name!r} cannot be read")
        self.findings.match(table.name, name, table.matched[fold(name)])
        return replace(column, comparable=rule.comparable)


def _chosen(parts: list[Part], table: PatientTable, kept: Mask) -> list[Part]:
    files, rows = np.divmod(table.origins[kept], FILE_STRIDE)
    return [_Chosen(part, rows[files == number]) for number, part in enumerate(parts)]


class _Chosen(Altered):
    def __init__(self, part: Part, rows: RowNumbers) -> None:
        super().__init__(part, part.names)
        self._is_chosen = np.zeros(rows.max(initial=0) + 2, bool)
        self._is_chosen[rows] = True

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        for batch in self._part.batches(positions):
            kept = self._is_chosen.take(batch.rows, mode="clip")
            yield Batch(batch.rows[kept], [cells.filter(kept) for cells in batch.columns])

    def by_column(self, positions: list[int]) -> tuple[RowNumbers, Callable[[int], pa.Array]]:
        rows, stored = self._part.by_column(positions)
        kept = self._is_chosen.take(rows, mode="clip")
        return rows[kept], lambda position: stored(position).filter(pa.array(kept))
