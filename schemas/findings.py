"""What reading and checking the records found. Nothing here holds a patient's value or id."""

from collections.abc import Mapping

import numpy as np
from pydantic import BaseModel

from schemas.dataset import Dropped
from schemas.frozen import Frozen
from schemas.names import fold
from schemas.notices import Notice, NoticeKind, to_show
from sslr.errors import InputError

ROWS_SHOWN = 10


class Unusable(Exception):
    """A variable cannot be had. The findings already say why."""


class Problem(Frozen):
    """A fault in the records that stops a run."""

    table: str
    column: str | None = None
    rule: str
    remedy: str = ""
    count: int | None = None
    rows: list[int] = []
    """The first few row numbers, as an editor or a spreadsheet shows them."""

    def in_words(self) -> str:
        """Write the problem out: where it is, what is wrong, and what to do."""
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
    unreadable: set[str] = set()
    """The columns with entries that were refused as unreadable. They are stored as missing."""

    def add(self, *problems: Problem) -> None:
        """Record problems, each merged with the same one from an earlier block of rows."""
        for problem in problems:
            self._add_one(problem)

    def _add_one(self, problem: Problem) -> None:
        for position, known in enumerate(self.problems):
            if (known.table, known.column, known.rule) == (problem.table, problem.column, problem.rule):
                if known.count and problem.count and known.rows != problem.rows:
                    rows = (known.rows + problem.rows)[:ROWS_SHOWN]
                    merged = {"count": known.count + problem.count, "rows": rows}
                    self.problems[position] = known.model_copy(update=merged)
                return
        self.problems.append(problem)

    def has_problem_in(self, column: str) -> bool:
        """Tell whether some problem names this column."""
        return any(fold(problem.column or "") == fold(column) for problem in self.problems)

    def warn(self, kind: NoticeKind, subject: str, text: str, count: int | np.integer | None = None) -> None:
        """Record a notice. Never write a count of patients into `text`: put `COUNT` there, and pass `count`."""
        notice = Notice(kind=kind, subject=subject, text=text, count=None if count is None else int(count))
        if notice not in self.notices:
            self.notices.append(notice)

    def match(self, table: str, column: str, entries: set[str]) -> None:
        """Record that these entries of a column's rule occur in it."""
        if entries:
            for name in (column, f"{table}.{column}"):
                self.matched.setdefault(fold(name), set()).update(entries)

    def drop_column(self, table: str, name: str | None, reason: str, count: int | None = None) -> None:
        """Record that a column, `count` of its levels, or `count` columns without a name make no feature."""
        dropped = Dropped(kind="column", table=table, name=name, count=count, reason=reason)
        if name is None or dropped not in (each for each in self.dropped if each.name == name):
            self.dropped.append(dropped)

    def drop_rows(self, table: str, count: int | np.integer, reason: str) -> None:
        """Add to the count of a table's rows that are left out for this reason."""
        if not count:
            return
        for position, known in enumerate(self.dropped):
            if (known.kind, known.table, known.reason) == ("rows", table, reason):
                self.dropped[position] = known.model_copy(update={"count": (known.count or 0) + int(count)})
                return
        self.dropped.append(Dropped(kind="rows", table=table, count=int(count), reason=reason))

    def extend(self, other: "Findings") -> None:
        """Take over what another stage or table found."""
        self.problems += [problem for problem in other.problems if problem not in self.problems]
        self.dropped += other.dropped
        for name, entries in other.matched.items():
            self.matched.setdefault(name, set()).update(entries)
        self.notices += [notice for notice in other.notices if notice not in self.notices]
        self.unreadable |= other.unreadable

    def add_partition(self, other: "Findings") -> None:
        """Take over what a task found in the next partition of a table, and add its counts to the earlier ones."""
        self.add(*other.problems)
        for dropped in other.dropped:
            if dropped.kind == "rows":
                self.drop_rows(dropped.table, dropped.count or 0, dropped.reason)
            else:
                self.dropped.append(dropped)
        self.extend(other.model_copy(update={"problems": [], "dropped": []}))

    def raise_problems(self, accepted: Mapping[str, list[str]]) -> None:
        """Raise one error that lists every problem and warning, if there is any problem."""
        if not self.problems:
            return
        count = len(self.problems)
        lines = ["The records have 1 problem:" if count == 1 else f"The records have {count} problems:"]
        lines += [f"  - {problem.in_words()}" for problem in self.problems]
        lines += [f"  Warning: {notice.in_words()}" for notice in to_show(self.notices, accepted)]
        raise InputError("\n".join(lines))
