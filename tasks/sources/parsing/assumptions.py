"""Says what was assumed in reading a column, and which setting would settle it."""

from schemas.findings import Findings
from schemas.notices import NoticeKind
from tasks.sources.parsing.conventions import Assumption

_WARNINGS: dict[Assumption, tuple[NoticeKind, str]] = {
    "days in UTC": (
        "timezone",
        "{column} holds times in UTC, so days are counted in UTC. Set `timezone`, as in America/New_York or UTC.",
    ),
    "midnights are moments": (
        "timezone",
        "{column} holds only midnights in UTC, which `timezone` moves to the day before. If they are plain dates, "
        "set `timezone: UTC` for that table.",
    ),
    "past century": (
        "century",
        "{column} has two-digit years that would lie in the future, and were read as 19xx. Set its `latest_year` "
        "under `columns`.",
    ),
    "unlabelled codes": (
        "value-labels",
        "{column}: only some values have labels, so the numbers are used. List any that mean 'unknown' under "
        "`missing`, or set `type: number`.",
    ),
}


def warn_of_assumptions(assumed: set[Assumption], column: str, findings: Findings) -> None:
    """Record a notice for each assumption, in a fixed order."""
    for assumption, (kind, text) in _WARNINGS.items():
        if assumption in assumed:
            findings.warn(kind, column, text.format(column=f"The column {column!r}"))
