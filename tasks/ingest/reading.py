"""Reads a study's tables in order: the patients, the joined tables, the events, and last the labels."""

import shutil
from pathlib import Path

from schemas.findings import Findings, Problem
from schemas.names import fold
from schemas.notices import listed
from schemas.study.estimation import AnalysisSettings
from schemas.study.model import Study
from schemas.study.sources import Source
from schemas.study.tables import EventTable
from sslr.errors import InputError
from tasks.code_version import installed_code
from tasks.ingest.events import EventIngest
from tasks.ingest.identity import Matcher, register_patients
from tasks.ingest.patients import ColumnIngest
from tasks.ingest.rows import Opener
from tasks.ingest.subjects import DistinctSubjects
from tasks.ingest.table import PatientTable
from tasks.ingest.vocabulary import name_codes, read_hierarchy
from tasks.sources.assembly import mentioned
from tasks.sources.catalog import LABELS, Catalog
from tasks.sources.contents import digest_of_contents
from tasks.sources.handles import Ingested
from tasks.sources.readers.files import files_at
from tasks.sources.readers.opening import open_parts
from tasks.sources.readers.part import Part
from tasks.sources.rules import Rules
from tasks.storage.cache import Cache
from tasks.storage.digests import digest_of
from tasks.storage.duckdb_session import Connection, connect, literal
from tasks.storage.records import DATABASE, Manifest, RecordsWriter


def records_key(study: Study, catalog: Catalog, cache: Cache) -> str:
    """Digest all that the ingested records depend on, which a separate table of labels is not part of."""
    unrelated = {*AnalysisSettings.model_fields, "name"}
    settings = {key: value for key, value in study.resolved().items() if key not in unrelated}
    names = [Path(source.path).name for source in catalog.sources(with_labels=False).values()]
    contents = digest_of_contents(catalog, cache.digests, with_labels=False)
    return digest_of([settings, names, contents, installed_code(), cache.salt])


def read_records(study: Study, catalog: Catalog, cache: Cache) -> Path:
    """Ingest every table but that of the labels, into a new folder."""
    folder, scratch = cache.scratch(), cache.scratch()
    records = RecordsWriter(folder)
    with connect(scratch) as connection:
        connection.execute(f"ATTACH {literal(str(folder / DATABASE))} AS records")
        _Reader(study, catalog, records, connection, scratch).read_records()
        # Closing would do this too, but would not report a full disk.
        connection.execute("CHECKPOINT records")
    records.write_manifest()
    shutil.rmtree(scratch)
    return folder


def read_labels(study: Study, catalog: Catalog, ingested: Path, cache: Cache) -> Ingested:
    """Ingest the label table, if there is one, aligned with the patients in the folder `ingested`."""
    scratch = cache.scratch()
    if catalog.labels is None:
        return Ingested(catalog, records=ingested, labels=None, scratch=scratch)
    folder, patients = cache.scratch(), Manifest.load(ingested)
    records = RecordsWriter(folder)
    records.manifest.patients = patients.patients
    records.manifest.ignores_leading_zeros = patients.ignores_leading_zeros
    with connect(scratch, records=ingested / DATABASE) as connection:
        connection.execute(f"ATTACH {literal(str(folder / DATABASE))} AS labels")
        # The ids in a queue were patients' when it was drawn, so a stranger is someone who has left.
        refuses_strangers = catalog.labels.unmatched == "refuse" and not study.has_queue
        reader = _Reader(study, catalog, records, connection, scratch)
        reader.join(LABELS, catalog.labels, refuses_strangers)
        records.write_columns(connection, "labels")
        connection.execute("CHECKPOINT labels")
    records.write_manifest()
    return Ingested(catalog, records=ingested, labels=folder, scratch=scratch)


class _Reader:
    def __init__(
        self, study: Study, catalog: Catalog, records: RecordsWriter, connection: Connection, scratch: Path
    ) -> None:
        self._study, self._catalog, self._records = study, catalog, records
        self._connection, self._scratch = connection, scratch
        self._findings: Findings = records.manifest.findings
        self._columns = ColumnIngest(study, catalog, records)
        self._opener = Opener(catalog.id, Rules(study, catalog), scratch, self._findings)
        self._expected = mentioned(study, catalog) | {fold(name) for name in (*study.exclude, *study.columns)}

    def read_records(self) -> None:
        catalog, manifest = self._catalog, self._records.manifest
        if catalog.skipped:
            text = (
                f"{listed(catalog.skipped, 20)} lay among the tables, and went unread. Give each table its standard "
                "name; a folder of that name may hold its parts."
            )
            self._findings.warn("skipped-files", catalog.preset or "", text)
        parts = [part for name, source in catalog.patients.items() for part in self._open(name, source)]
        if catalog.patients_from_events:
            parts = [DistinctSubjects(parts, "subject_id")]
        table = PatientTable(" and ".join(catalog.patients), parts, catalog.id, self._findings)
        self._columns.load(table)
        if not len(table.origins):
            self._findings.add(Problem(table=table.files[0], rule="there are no patients", remedy="Export it again."))
        order = register_patients(table, self._records, self._connection) if len(table.origins) else None
        if order is None:
            # Nothing else can be checked without knowing the patients.
            return self._findings.raise_problems(self._study.accept)
        if self._study.cluster and fold(self._study.cluster) == fold(catalog.id or ""):
            manifest.clusters = manifest.keys
        self._columns.store(table, order)
        for name, source in catalog.joined.items():
            self.join(name, source, refuses_strangers=False)
        self._records.write_columns(self._connection, "records")
        for number, (name, events) in enumerate(catalog.events.items()):
            ingest = EventIngest(name, catalog, Rules(self._study, catalog), self._connection, self._findings)
            parts = self._open_or_report(name, events) if not self._is_placeholder(name, events) else []
            manifest.event_columns += [
                f"{prefix}{column}" for p in parts[:1] for column in p.names for prefix in ("", f"{name}.")
            ]
            if parts and (stored := ingest.run(parts, number, self._matcher())):
                manifest.events[name] = stored
        read_hierarchy(catalog, manifest, self._connection, self._scratch)
        name_codes(catalog, manifest, self._connection, self._scratch)

    def join(self, name: str, source: Source, refuses_strangers: bool) -> None:
        if parts := self._open_or_report(name, source):
            table = PatientTable(name, parts, self._catalog.id, self._findings)
            self._columns.load(table)
            rows = self._columns.join(table, self._matcher(), refuses_strangers)
            if rows is not None:
                self._columns.store(table, rows)

    def _is_placeholder(self, name: str, events: EventTable) -> bool:
        """Tell whether to pass a preset's table over: exports often leave unused ones empty, or without columns."""
        if name not in self._catalog.dispensable:
            return False
        if any(file.stat().st_size for file in files_at(events.path).files):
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

    def _matcher(self) -> Matcher:
        return Matcher(self._connection, self._records.manifest.ignores_leading_zeros, self._findings)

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
