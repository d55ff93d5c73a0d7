"""The simulation tables of the warehouse."""

from collections.abc import Sequence
from dataclasses import fields

from schemas.simulation import Performance, SimulationReport
from tasks.commands.simulate.cells import Cell
from tasks.commands.simulate.repetitions import Repetition
from tasks.storage.home import Home
from tasks.storage.warehouse import reading, writing
from tasks.storage.warehouse.connection import Connection
from tasks.storage.warehouse.report_tables import StoredVersion, insert_rows

_COLUMNS = ", ".join(field.name for field in fields(Repetition))
_MEASURES = ("bias", "rmse", "length", "coverage")


def load_repetitions(home: Home, cells: Sequence[Cell]) -> list[Repetition]:
    """Read all that is stored for these cells, in order of cell, estimator and repetition."""
    query = f"SELECT {_COLUMNS} FROM simulation_repetitions WHERE list_contains(?, cell) ORDER BY ALL"
    with reading(home) as db:
        rows = db.execute(query, [[cell.key for cell in cells]]).fetchall()
    return [Repetition(*row) for row in rows]


def save_repetitions(home: Home, repetitions: Sequence[Repetition]) -> None:
    """Store repetitions. One that another run stored first has the same numbers, so it is skipped."""
    if not repetitions:
        return
    columns = [[getattr(row, field.name) for row in repetitions] for field in fields(Repetition)]
    values = ", ".join(["unnest(?)"] * len(columns))
    with writing(home) as db:
        db.execute(f"INSERT OR IGNORE INTO simulation_repetitions ({_COLUMNS}) SELECT {values}", columns)


def stored_version(db: Connection, simulation: str, identity: str) -> StoredVersion | None:
    """Fetch the simulation's version with this identity, if it has one."""
    query = "SELECT report_json, report_html FROM simulation_versions WHERE simulation = ? AND identity = ?"
    rows = db.execute(query, [simulation, identity]).fetchall()
    return StoredVersion(*rows[0]) if rows else None


def next_version(db: Connection, simulation: str) -> int:
    """Return the number after the simulation's latest version, or 1 for its first."""
    query = "SELECT coalesce(max(version), 0) + 1 FROM simulation_versions WHERE simulation = ?"
    return int(db.execute(query, [simulation]).fetchall()[0][0])


def insert_version(
    db: Connection, report: SimulationReport, identity: str, stored: StoredVersion, cells: Sequence[Cell]
) -> None:
    """Store a version and its results. `cells` has the cell of each of the report's results."""
    key = {"simulation": report.simulation, "version": report.version}
    created = {"created_at": report.created_at.replace(tzinfo=None), "identity": identity}
    insert_rows(db, "simulation_versions", [key | created | vars(stored)])
    rows = [key | {"cell": cell.key} | _flat(result) for cell, result in zip(cells, report.results, strict=True)]
    insert_rows(db, "simulation_results", rows)


def _flat(result: Performance) -> dict[str, object]:
    row = result.model_dump(include={"design", "theta", "labeled", "unlabeled", "estimator", "repetitions", "failed"})
    for name in _MEASURES:
        measured = getattr(result, name)
        row[name] = measured.value if measured else None
        row[f"{name}_error"] = measured.error if measured else None
    return row
