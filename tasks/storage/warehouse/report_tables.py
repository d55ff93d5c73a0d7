"""The queries that store and find versions. A stored version is never changed."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from schemas.analysis import ResultRow
from schemas.question import AboutQuestion
from schemas.report import Report
from tasks.storage.warehouse.connection import Connection


@dataclass(frozen=True)
class StoredVersion:
    report_json: str
    report_html: str

    @property
    def report(self) -> Report:
        return Report.model_validate_json(self.report_json)


def version_with_identity(db: Connection, study: str, identity: str) -> int | None:
    """Find the study's latest version with this identity, or None.

    A forced rerun has the identity of the version that it repeats, then + and that version's number.
    """
    query = "SELECT max(version) FROM versions WHERE study = ? AND split_part(identity, '+', 1) = ?"
    return db.execute(query, [study, identity]).fetchall()[0][0]


def latest_versions(db: Connection) -> dict[str, int]:
    """Return the number of each study's latest version, by the study's name."""
    return dict(db.execute("SELECT study, max(version) FROM versions GROUP BY study ORDER BY study").fetchall())


def load_version(db: Connection, study: str, version: int) -> StoredVersion:
    """Read the JSON and the page of a version, which must exist."""
    query = "SELECT report_json, report_html FROM versions WHERE study = ? AND version = ?"
    [row] = db.execute(query, [study, version]).fetchall()
    return StoredVersion(*row)


def load_reports(db: Connection, study: str | None) -> list[str]:
    """Read the JSON of each version of one study, or of all, oldest first."""
    query = "SELECT report_json FROM versions WHERE study = coalesce(?, study) ORDER BY study, version"
    return [text for (text,) in db.execute(query, [study]).fetchall()]


def load_estimates(db: Connection, study: str) -> list[tuple[int, ResultRow]]:
    """Read every version's estimates and intervals, oldest first."""
    fields = ("estimator", "requested", "exposure", "subgroup", "estimate", "std_error", "ci_low", "ci_high")
    query = f"SELECT version, outcome_name, {', '.join(fields)} FROM results WHERE study = ? ORDER BY version, position"
    return [
        (version, ResultRow(outcome=outcome, **dict(zip(fields, values, strict=True))))
        for version, outcome, *values in db.execute(query, [study]).fetchall()
    ]


def insert_version(db: Connection, report: Report, stored: StoredVersion) -> None:
    """Add a report to the tables `versions`, `results` and `diagnostics`."""
    key = {"study": report.study, "version": report.version}
    version = (
        key
        | report.model_dump(include={"measure", "level"})
        | {"outcome": ", ".join(facts.outcome for facts in report.outcomes)}
        | report.cohort.model_dump()
        | report.provenance.model_dump()
        | {"created_at": report.created_at.replace(tzinfo=None)}
        | {"report_json": stored.report_json, "report_html": stored.report_html}
    )
    insert_rows(db, "versions", [version])
    # A field that has no column stands in `report_json` only.
    results = [_columns_of(row, but={"splits"}) for row in report.results]
    insert_rows(db, "results", [key | {"position": at} | row for at, row in enumerate(results, 1)])
    insert_rows(db, "diagnostics", [key | _columns_of(item) for item in report.diagnostics])


def _columns_of(row: AboutQuestion, but: Iterable[str] = ()) -> dict[str, Any]:
    return row.model_dump(exclude={"outcome", *but}) | {"outcome_name": row.outcome}


def insert_rows(db: Connection, table: str, rows: list[dict[str, Any]]) -> None:
    """Insert rows that all have the same keys in the same order. A dictionary is stored as JSON."""
    if rows:
        columns = ", ".join(rows[0])
        placeholders = ", ".join("?" for _ in rows[0])
        statement = f"INSERT INTO {table} ({columns}) VALUES ({placeholders})"
        db.executemany(statement, [[_column_value(value) for value in row.values()] for row in rows])


def _column_value(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, dict) else value
