"""Reads the records, unless the cache holds them, and then the labels."""

import shutil
from pathlib import Path

from schemas.analysis_settings import AnalysisSettings
from schemas.findings import Findings, Problem
from schemas.names import fold
from schemas.sources import EventTable, Source
from schemas.study import Study
from sslr.errors import InputError
from tasks.data.arrangement import Rules, mentioned
from tasks.data.database import Connection, connect, literal
from tasks.data.fingerprint import code_digest, digest_of
from tasks.data.handles import Ingested
from tasks.data.ingest.events import EventIngest
from tasks.data.ingest.identity import Matcher, register_patients
from tasks.data.ingest.patients import LABELS, ColumnIngest
from tasks.data.ingest.subjects import DistinctSubjects
from tasks.data.ingest.table import PatientTable
from tasks.data.ingest.vocabulary import name_codes
from tasks.data.layout import Layout
from tasks.data.readers.files import files_at
from tasks.data.readers.opening import open_parts
from tasks.data.readers.part import Part
from tasks.data.store import DATABASE, Manifest, StoreWriter
from tasks.data.workspace import Workspace


def records_key(study: Study, layout: Layout, workspace: Workspace) -> str:
    """Covers all that the ingested records depend on, which a separate table of labels is not part of."""
    unrelated = {*AnalysisSettings.model_fields, "name"}
    settings = {key: value for key, value in study.resolved().items() if key not in unrelated}
    files = layout.record_files()
    names = [[path.name for path in table] for table in files]
    return digest_of([settings, names, workspace.digests.combined(files), code_digest()])


def read_records(study: Study, layout: Layout, workspace: Workspace) -> Path:
    folder, scratch = workspace.scratch(), workspace.scratch()
    store = StoreWriter(folder)
    with connect(scratch) as connection:
        connection.execute(f"ATTACH {literal(str(folder / DATABASE))} AS records")
        _Reader(study, layout, store, connection, scratch).read_records()
        # Closing would do this too, but would not report a full disk.
        connection.execute("CHECKPOINT records")
    store.write_manifest()
    shutil.rmtree(scratch)
    return folder


def read_labels(study: Study, layout: Layout, records: Path, workspace: Workspace) -> Ingested:
    scratch = workspace.scratch()
    if layout.labels is None:
        return Ingested(records=records, labels=None, scratch=scratch)
    folder, patients = workspace.scratch(), Manifest.load(records)
    store = StoreWriter(folder)
    store.manifest.patients = patients.patients
    store.manifest.ignores_leading_zeros = patients.ignores_leading_zeros
    with connect(scratch, records=records / DATABASE) as connection:
        connection.execute(f"ATTACH {literal(str(folder / DATABASE))} AS labels")
        reader = _Reader(study, layout, store, connection, scratch)
        reader.join(LABELS, layout.labels, refuses_strangers=layout.labels.unmatched == "refuse")
        store.write_columns(connection, "labels")
        connection.execute("CHECKPOINT labels")
    store.write_manifest()
    return Ingested(records=records, labels=folder, scratch=scratch)


class _Reader:
    def __init__(self, study: Study, layout: Layout, store: StoreWriter, connection: Connection, scratch: Path) -> None:
        self._study, self._layout, self._store = study, layout, store
        self._connection, self._scratch = connection, scratch
        self._findings: Findings = store.manifest.findings
        self._columns = ColumnIngest(study, layout, store)
        self._expected = mentioned(study, layout) | {fold(name) for name in (*study.exclude, *study.columns)}

    def read_records(self) -> None:
        layout, manifest = self._layout, self._store.manifest
        parts = [part for source in layout.patients.values() for part in self._open(source)]
        if layout.patients_from_events:
            parts = [DistinctSubjects(parts, "subject_id")]
        table = PatientTable(" and ".join(layout.patients), parts, layout.id, self._findings)
        self._columns.load(table)
        if not len(table.origins):
            self._findings.add(Problem(table=table.files[0], rule="there are no patients", remedy="Export it again."))
        order = register_patients(table, self._store, self._connection) if len(table.origins) else None
        if order is None:
            # Nothing else can be checked without knowing the patients.
            return self._findings.raise_problems()
        if self._study.cluster and fold(self._study.cluster) == fold(layout.id or ""):
            manifest.clusters = manifest.keys
        self._columns.store(table, order)
        for name, source in layout.joined.items():
            self.join(name, source, refuses_strangers=False)
        self._store.write_columns(self._connection, "records")
        for number, (name, events) in enumerate(layout.events.items()):
            ingest = EventIngest(name, layout, Rules(self._study, layout), self._connection, self._findings)
            parts = self._open_or_report(name, events) if not self._is_placeholder(name, events) else []
            manifest.event_columns += [
                f"{prefix}{column}" for p in parts[:1] for column in p.names for prefix in ("", f"{name}.")
            ]
            if parts and (stored := ingest.run(parts, number, self._matcher())):
                manifest.events[name] = stored
        name_codes(layout, manifest, self._connection, self._scratch)

    def join(self, name: str, source: Source, refuses_strangers: bool) -> None:
        if parts := self._open_or_report(name, source):
            table = PatientTable(name, parts, self._layout.id, self._findings)
            self._columns.load(table)
            rows = self._columns.join(table, self._matcher(), refuses_strangers)
            if rows is not None:
                self._columns.store(table, rows)

    def _is_placeholder(self, name: str, events: EventTable) -> bool:
        """Exports of a standard model often leave its unused tables empty, or without their columns."""
        if name not in self._layout.dispensable:
            return False
        if any(file.stat().st_size for file in files_at(events.path)):
            wanted = {fold(column) for column in (events.id or "", events.date, events.code)}
            parts = open_parts(events, frozenset(wanted), self._scratch, Findings())
            if any(wanted & set(map(fold, part.names)) for part in parts):
                return False
        self._findings.warn(f"The table {name} is empty or has none of its standard columns, and was left out.")
        return True

    def _matcher(self) -> Matcher:
        return Matcher(self._connection, self._store.manifest.ignores_leading_zeros, self._findings)

    def _open(self, source: Source) -> list[Part]:
        is_events = isinstance(source, EventTable)
        names = {source.date, source.code, source.value} if isinstance(source, EventTable) else set()
        expected = {fold(name) for name in (*names, source.id or self._layout.id) if name}
        expected |= set() if is_events else self._expected
        return open_parts(source, frozenset(expected), self._scratch, self._findings)

    def _open_or_report(self, name: str, source: Source) -> list[Part]:
        try:
            return self._open(source)
        except InputError as error:
            self._findings.add(Problem(table=name, rule=str(error).removesuffix(".")))
            return []
