"""Reads a study's tables in order: the patients, the joined tables, the events, and last the labels."""

import shutil
from pathlib import Path

import numpy as np

from schemas.findings import Findings, Problem
from schemas.names import fold
from schemas.notices import listed
from schemas.study.estimation import AnalysisSettings
from schemas.study.model import Study
from schemas.study.sources import Source
from schemas.study.tables import EventTable
from sslr.errors import InputError
from tasks.cluster.executor import InProcess
from tasks.code_version import installed_code
from tasks.ingest.crew import Crew
from tasks.ingest.events import EventIngest
from tasks.ingest.identity import Matcher, register_patients
from tasks.ingest.patients import ColumnIngest
from tasks.ingest.redcap import without_unopened_forms
from tasks.ingest.rows import Opener
from tasks.ingest.subjects import DistinctSubjects
from tasks.ingest.table import PatientTable
from tasks.ingest.vocabulary import name_codes, read_hierarchy
from tasks.progress import Progress, in_shares
from tasks.sources.assembly import mentioned, with_inputs
from tasks.sources.catalog import LABELS, Catalog
from tasks.sources.contents import digest_of_contents
from tasks.sources.readers.files import size_at
from tasks.sources.readers.opening import open_parts
from tasks.sources.readers.part import Part
from tasks.sources.rules import Rules
from tasks.storage.cache import Cache
from tasks.storage.digests import digest_of
from tasks.storage.duckdb_session import Connection, connect
from tasks.storage.records import Manifest, StoredColumn, store_small_tables
from tasks.storage.workspace import Workspace, read_array


def records_key(study: Study, catalog: Catalog, cache: Cache) -> str:
    """Digest all that the ingested records depend on, which a separate table of labels is not part of."""
    unrelated = {*AnalysisSettings.model_fields, "name"}
    settings = {key: value for key, value in study.resolved().items() if key not in unrelated}
    names = [Path(source.path).name for source in catalog.sources(with_labels=False).values()]
    contents = digest_of_contents(catalog, cache.digests, with_labels=False)
    return digest_of([settings, names, contents, installed_code(), cache.salt])


def read_records(study: Study, catalog: Catalog, crew: Crew, cache: Cache, progress: Progress) -> Manifest:
    """Ingest every table but that of the labels, into the crew's workspace."""
    manifest, scratch = Manifest(workspace=crew.workspace), cache.scratch()
    with connect(scratch) as connection:
        connection.execute("CREATE SCHEMA records")
        _Reader(study, catalog, manifest, crew, scratch).read_records(connection, progress)
        store_small_tables(connection, manifest)
    manifest.sizes = crew.workspace.sizes()
    shutil.rmtree(scratch)
    return manifest


def read_labels(study: Study, catalog: Catalog, patients: Manifest, cache: Cache) -> Manifest | None:
    """Ingest the label table, if there is one, aligned with the patients. It stays on this machine."""
    if catalog.labels is None:
        return None
    crew = Crew(InProcess(), Workspace(str(cache.scratch())))
    manifest = Manifest(workspace=crew.workspace, patients=patients.patients)
    _Reader(study, catalog, manifest, crew, cache.scratch()).read_labels(catalog.labels, patients)
    _prefer_filled_columns(study, patients, manifest)
    return manifest


def _prefer_filled_columns(study: Study, patients: Manifest, labels: Manifest) -> None:
    """Of a column that both tables have, use the one that is filled in: both may be rows of one export."""

    def is_empty(column: StoredColumn) -> bool:
        return column.slot is not None and bool(np.isnan(read_array(column.slot)).all())

    reviewed = set(map(fold, [*study.from_charts, *study.statuses]))
    for key in patients.columns.keys() & labels.columns.keys():
        if is_empty(patients.columns[key]):
            labels.takes_over.add(key)
        elif is_empty(labels.columns[key]) and key not in reviewed:
            del labels.columns[key]
            if labels.readings:
                del labels.readings.cells[key]


class _Reader:
    def __init__(self, study: Study, catalog: Catalog, manifest: Manifest, crew: Crew, scratch: Path) -> None:
        self._study, self._catalog, self._manifest = study, catalog, manifest
        self._crew, self._scratch = crew, scratch
        self._findings: Findings = manifest.findings
        self._columns = ColumnIngest(study, catalog, manifest, crew)
        self._opener = Opener(catalog.id, Rules(study, catalog), scratch, self._findings)
        self._expected = mentioned(study, catalog) | {fold(name) for name in (*study.exclude, *study.columns)}

    def read_records(self, connection: Connection, progress: Progress) -> None:
        catalog, manifest = self._catalog, self._manifest
        if catalog.skipped:
            text = (
                f"{listed(catalog.skipped, 20)} lay among the tables, and went unread. Give each table its standard "
                "name; a folder of that name may hold its parts."
            )
            self._findings.warn("skipped-files", catalog.preset or "", text)
        tables = [list(catalog.patients.values()), *([each] for each in catalog.joined.values())]
        tables += [[each] for each in catalog.events.values()]
        steps = in_shares(progress, [sum(size_at(each.path) for each in sources) for sources in tables])
        self._read_patients(next(steps))
        for name, source in catalog.joined.items():
            self._join(name, source, next(steps))
        for number, (name, events) in enumerate(catalog.events.items()):
            self._read_events(number, name, events, connection, next(steps))
        read_hierarchy(catalog, manifest, connection, self._scratch)
        name_codes(catalog, manifest, connection, self._crew.executor, self._scratch)

    def _read_patients(self, progress: Progress) -> None:
        catalog, manifest = self._catalog, self._manifest
        parts = [part for name, source in catalog.patients.items() for part in self._open(name, source)]
        if catalog.patients_from_events:
            parts = [DistinctSubjects(parts, "subject_id", self._crew)]
        table = self._loaded(" and ".join(catalog.patients), parts)
        if not len(table.origins):
            self._findings.add(Problem(table=table.files[0], rule="there are no patients", remedy="Export it again."))
        order = register_patients(table, manifest, self._crew) if len(table.origins) else None
        if order is None:
            # Nothing else can be checked without knowing the patients.
            return self._findings.raise_problems(self._study.accept)
        if self._study.cluster and fold(self._study.cluster) == fold(catalog.id or ""):
            manifest.clusters = manifest.keys
        self._columns.store(table, order, progress)
        self._crew.workspace.clear_passing()

    def _join(self, name: str, source: Source, progress: Progress) -> None:
        if parts := self._open_or_report(name, source):
            self._columns.join(self._loaded(name, parts), self._matcher(self._manifest), progress)
            self._crew.workspace.clear_passing()

    def read_labels(self, source: Source, patients: Manifest) -> None:
        if parts := self._open_or_report(LABELS, source):
            self._columns.join_labels(self._loaded(LABELS, parts), self._matcher(patients))
            self._crew.workspace.clear_passing()

    def _loaded(self, name: str, parts: list[Part]) -> PatientTable:
        from_charts = with_inputs(self._study.from_charts, self._catalog)
        parts = [without_unopened_forms(part, from_charts) for part in parts]
        table = PatientTable(name, parts, self._catalog.id, self._findings)
        self._columns.load(table)
        return table

    def _matcher(self, patients: Manifest) -> Matcher:
        return Matcher(patients, self._crew.executor, self._findings)

    def _read_events(
        self, number: int, name: str, events: EventTable, connection: Connection, progress: Progress
    ) -> None:
        catalog, manifest = self._catalog, self._manifest
        parts = self._open_or_report(name, events) if not self._is_placeholder(name, events) else []
        if not parts:
            return
        manifest.event_columns += [f"{prefix}{column}" for column in parts[0].names for prefix in ("", f"{name}.")]
        ingest = EventIngest(name, parts, catalog, Rules(self._study, catalog), manifest, self._crew)
        if stored := ingest.run(number, connection, progress):
            manifest.events[name] = stored
        self._crew.workspace.clear_passing()

    def _is_placeholder(self, name: str, events: EventTable) -> bool:
        """Tell whether to pass a preset's table over: exports often leave unused ones empty, or without columns."""
        if name not in self._catalog.dispensable:
            return False
        if size_at(events.path):
            wanted = {fold(column) for column in (events.id or "", events.date, events.code)}
            parts = open_parts(events, frozenset(wanted), self._scratch, Findings())
            if any(wanted & set(map(fold, part.names)) for part in parts):
                return False
            # A loader that found no rows may have stored the header as the only one.
            if sum(len(batch.rows) for part in parts for batch in part.batches([0])) <= len(parts):
                self._findings.drop_column(name, None, "the table is empty", len(parts[0].names))
                return True
        text = f"The table {name} is empty or has none of its standard columns, and was left out. Export it again."
        self._findings.warn("skipped-files", name, text)
        return True

    def _open(self, name: str, source: Source) -> list[Part]:
        is_events = isinstance(source, EventTable)
        names = {source.date, source.code, source.value} if isinstance(source, EventTable) else set()
        expected = {fold(column) for column in (*names, source.id or self._catalog.id) if column}
        return self._opener.open(name, source, expected if is_events else expected | self._expected)

    def _open_or_report(self, name: str, source: Source) -> list[Part]:
        try:
            return self._open(name, source)
        except InputError as error:
            self._findings.add(Problem(table=name, rule=str(error).removesuffix(".")))
            return []
