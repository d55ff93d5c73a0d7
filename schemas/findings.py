"""What reading and checking the records found. Nothing here holds a patient's value or id."""

from collections.abc import Mapping

import numpy as np
from pydantic import BaseModel

from schemas.dataset import Dropped, Frozen
from schemas.names import fold
from schemas.notices import Notice, NoticeKind, to_show
from sslr.errors import InputError

ROWS_SHOWN = 10


class Problem(Frozen):
    table: str
    column: str | None = None
    rule: str
    remedy: str = ""
    count: int | None = None
    rows: list[int] = []
    """The first few row numbers, as an editor or a spreadsheet shows them."""

    def __str__(self) -> str:
        place = self.table if self.column is None else f"{self.table}, column {self.column!r}"
        extent = ""
        if self.count is not None:
            numbers = ", ".join(map(str, self.rows)) + (", ..." if self.count > len(self.rows) else "")
            extent = f" (1 row: {numbers})" if self.count == 1 else f" ({self.count:,} rows: {numbers})"
        return f"{place}: {self.rule}{extent}. {self.remedy.strip()}".strip()


class Findings(BaseModel):
    problems: list[Problem] = []
    dropped: list[Dropped] = []
    notices: list[Notice] = []
    matched: dict[str, set[str]] = {}
    """The entries under `missing` and `replace` that were found, by the folded name of their column."""

    def add(self, problem: Problem) -> None:
        """Record a problem, merged with the same one from an earlier block of rows."""
        for position, known in enumerate(self.problems):
            if (known.table, known.column, known.rule) == (problem.table, problem.column, problem.rule):
                if known.count and problem.count and known.rows != problem.rows:
                    rows = (known.rows + problem.rows)[:ROWS_SHOWN]
                    merged = {"count": known.count + problem.count, "rows": rows}
                    self.problems[position] = known.model_copy(update=merged)
                return
        self.problems.append(problem)

    def warn(self, kind: NoticeKind, subject: str, text: str) -> None:
        if (notice := Notice(kind=kind, subject=subject, text=text)) not in self.notices:
            self.notices.append(notice)

    def match(self, table: str, column: str, entries: set[str]) -> None:
        for name in (column, f"{table}.{column}") if entries else ():
            self.matched.setdefault(fold(name), set()).update(entries)

    def drop_column(self, table: str, name: str | None, reason: str, count: int | None = None) -> None:
        self.dropped.append(Dropped(kind="column", table=table, name=name, count=count, reason=reason))

    def drop_rows(self, table: str, count: int | np.integer, reason: str) -> None:
        if not count:
            return
        for position, known in enumerate(self.dropped):
            if (known.kind, known.table, known.reason) == ("rows", table, reason):
                self.dropped[position] = known.model_copy(update={"count": (known.count or 0) + int(count)})
                return
        self.dropped.append(Dropped(kind="rows", table=table, count=int(count), reason=reason))

    def extend(self, other: "Findings") -> None:
        self.problems += [problem for problem in other.problems if problem not in self.problems]
        self.dropped += other.dropped
        for name, entries in other.matched.items():
            self.matched.setdefault(name, set()).update(entries)
        self.notices += [notice for notice in other.notices if notice not in self.notices]

    def raise_problems(self, accepted: Mapping[str, list[str]]) -> None:
        if self.problems:
            count = len(self.problems)
            lines = [f"The records have {count} problem{'s' * (count > 1)}:"]
            lines += [f"  - {problem}" for problem in self.problems]
            lines += [f"  Warning: {notice}" for notice in to_show(self.notices, accepted)]
            raise InputError("\n".join(lines))
