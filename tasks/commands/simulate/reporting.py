"""Summarises the stored repetitions as a version of a simulation's report."""

from collections.abc import Sequence
from datetime import UTC, datetime

from schemas.simulation import SimulationReport, SimulationSettings
from tasks.code_version import installed_code
from tasks.commands.simulate import presentation, tables
from tasks.commands.simulate.cells import Cell, short_digest
from tasks.commands.simulate.summary import summarise
from tasks.report import files
from tasks.report.provenance import provenance_of
from tasks.storage.home import Home
from tasks.storage.warehouse.access import exclusive
from tasks.storage.warehouse.connection import transaction
from tasks.storage.warehouse.report_tables import StoredVersion


def write_report(
    home: Home, name: str, settings: SimulationSettings, cells: Sequence[Cell], data_fingerprint: str | None
) -> SimulationReport:
    """Store the summary as a new version, unless the same cells, repetitions and level have one, and return it."""
    identity = short_digest([(cell.key, list(cell.repetitions.items())) for cell in cells], settings.level)
    summaries = summarise(cells, tables.load_repetitions(home, cells), settings.level)
    report = SimulationReport(
        simulation=name,
        version=0,
        created_at=datetime.now(UTC).replace(microsecond=0),
        settings=settings,
        data_fingerprint=data_fingerprint,
        code_fingerprint=installed_code(),
        packages=provenance_of({}, settings.seed, "").packages,
        results=[result for _, result in summaries],
    )
    parent = home.folder("simulations", files.folder_name(name))
    with exclusive(home) as db:
        stored = tables.stored_version(db, name, identity)
        if stored is None:
            report = report.model_copy(update={"version": tables.next_version(db, name)})
            stored = StoredVersion(report.model_dump_json(indent=2), presentation.page(report))
            with transaction(db):
                tables.insert_version(db, report, identity, stored, [cell for cell, _ in summaries])
        report = SimulationReport.model_validate_json(stored.report_json)
        folder = parent / f"v{report.version:04d}"
        if not files.is_complete(folder):
            files.move_into_place(files.write_draft(home, stored), folder)
    return report.model_copy(update={"report": str(folder / files.PAGE)})
