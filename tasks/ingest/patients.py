"""Stores the columns of the patient, joined and label tables, aligned with the patients."""

import numpy as np
import pyarrow as pa

from schemas.findings import Problem
from schemas.limits import refuse_too_many_features
from schemas.names import fold
from schemas.notices import COUNT
from schemas.study.model import Study
from schemas.study.variables import ColumnRule
from sslr.arrays import Ints
from tasks.ingest.identity import Matcher, check_ids
from tasks.ingest.queue import read_entries
from tasks.ingest.table import PatientTable
from tasks.ingest.unused import unused_columns
from tasks.sources.assembly import mentioned, with_inputs
from tasks.sources.catalog import LABELS, Catalog
from tasks.sources.needs import wanted_columns
from tasks.sources.parsing.columns import Column
from tasks.sources.parsing.ids import parse_ids, stable_keys, without_leading_zeros
from tasks.sources.parsing.text import folded
from tasks.sources.queue_codes import CODE_COLUMN, NO_VERDICT, POSITION_COLUMN
from tasks.sources.rules import Rules
from tasks.storage.records import FILE_STRIDE, Flaw, RecordsWriter, Slot, StoredColumn, StoredTable

# Room for ids, outcomes and other columns that are read and make no feature.
_SPARE_COLUMNS = 100


def _queue_columns(table: PatientTable) -> set[str]:
    return {CODE_COLUMN, POSITION_COLUMN} if table.name == LABELS else set()


class ColumnIngest:
    """Takes tables with one row a patient. A flaw in a column that the study cannot use does no harm."""

    def __init__(self, study: Study, catalog: Catalog, records: RecordsWriter) -> None:
        self._study, self._catalog, self._records = study, catalog, records
        self._findings = records.manifest.findings
        self._rules = Rules(study, catalog)
        self._mentioned = mentioned(study, catalog)
        self._from_charts = with_inputs(study.from_charts, catalog)
        self._wanted: dict[str, set[str]] = {}

    def load(self, table: PatientTable) -> None:
        """Read the cells of the columns that the study may use."""
        offered = self._offered(table)
        wanted = wanted_columns(self._study, self._catalog, table.name, list(offered.values()))
        self._wanted[table.name] = {key for key, name in offered.items() if name in wanted}
        count = sum(map(len, self._wanted.values()))
        if count > _SPARE_COLUMNS:
            refuse_too_many_features(count - _SPARE_COLUMNS, table.files[0], "Choose columns with `controls`.")
        clusters = {key for key, name in offered.items() if self._is_cluster(name)}
        table.load(self._wanted[table.name] | clusters | _queue_columns(table))

    def join(self, table: PatientTable, matcher: Matcher, refuses_strangers: bool) -> Ints | None:
        """Find the table's row for each patient, or -1. None where the findings say why it cannot be joined."""
        ids = self._label_ids(table, matcher) if table.name == LABELS else table.ids()
        if ids is None:
            return None
        check_ids(table, matcher.comparable(ids), "Keep one row a patient, or the join would multiply patients.")
        patients = matcher.patients_of(ids, table.name)
        strangers = (patients < 0) & ids.is_valid().to_numpy(zero_copy_only=False)
        if refuses_strangers:
            remedy = "Correct the ids, or set `unmatched: drop` for the labels."
            table.report(strangers, table.id_columns[0], "labels whose id is no patient's", remedy)
        elif strangers.any() and (patients < 0).all():
            table.report(strangers, table.id_columns[0], "no id is a patient's", "Check the `id` columns.")
        else:
            self._findings.drop_rows(table.name, strangers.sum(), "the id is no patient's")
        rows = np.full(self._records.manifest.patients, -1, np.intp)
        rows[patients[patients >= 0]] = np.flatnonzero(patients >= 0)
        if table.name != LABELS and (rows < 0).any():
            text = f"{COUNT} patients have no row in {table.name}, so its columns are missing for them."
            self._findings.warn("unjoined", table.name, f"{text} Check its ids.", (rows < 0).sum())
        return rows

    def _label_ids(self, table: PatientTable, matcher: Matcher) -> pa.Array | None:
        if self._study.has_queue:
            return self._queued_ids(table, matcher)
        if CODE_COLUMN in table.names:
            rule, remedy = "this is a review queue, whose charts were not drawn at random", "Set `sampling: queue`."
            self._findings.add(Problem(table=table.files[0], column=CODE_COLUMN, rule=rule, remedy=remedy))
        return table.ids()

    def _queued_ids(self, table: PatientTable, matcher: Matcher) -> pa.Array | None:
        """Return the ids as they were when the queue was drawn, whatever a spreadsheet has made of them since."""
        entries = read_entries(table)
        if entries is None:
            return None
        ids = pa.array([entry.id for entry in entries], pa.large_string())
        patients = matcher.patients_of(ids, table.name).tolist()
        self._records.manifest.queue = [(entry.code, patient) for entry, patient in zip(entries, patients, strict=True)]
        return ids

    def store(self, table: PatientTable, rows: Ints) -> None:
        """Convert and store the table's columns. `rows` gives its row for each patient, or -1."""
        manifest = self._records.manifest
        absent = rows < 0
        unused: dict[str, str] = {}

        def put(column: Column) -> Slot:
            return self._records.put(np.append(column.values, np.nan)[rows] if absent.any() else column.values[rows])

        origins = np.append(table.origins, -1)[rows]
        manifest.tables[table.name] = StoredTable(files=table.files, origins=self._records.put(origins))
        for number, (header, file) in enumerate(zip(table.headers, table.files, strict=True)):
            if unnamed := header.part.names.count(""):
                self._findings.drop_column(file, None, "has no name", unnamed)
            if table.has_unnamed_values(number):
                text = f"A column of {file} has values and no name, and was left out. Give it a name, or remove it."
                self._findings.warn("left-out-column", file, text)
        for key, name in self._offered(table).items():
            if key in _queue_columns(table):
                continue
            if self._is_cluster(name):
                self._store_clusters(table, key, rows)
            stored = StoredColumn(name=table.names[key] if name == key else name, table=table.name)
            if name in manifest.columns:
                earlier = manifest.columns[name]
                earlier.flaw = Flaw(kind="in two tables", places=[earlier.table, table.name])
                continue
            manifest.columns[name] = stored
            if any(key in header.repeated for header in table.headers):
                stored.flaw = Flaw(kind="repeated")
            elif self._lacks(table, key, name):
                stored.flaw = Flaw(kind="absent from a file", places=table.lacking(key))
            elif key in self._wanted[table.name] and (column := self._read(table, key, name)):
                stored.kind, stored.levels, stored.slot = column.kind, column.levels, put(column)
                stored.is_mostly_distinct = column.is_mostly_distinct
                stored.codebook = column.codebook
                self._findings.match(table.name, name, table.matched[key])
            elif key not in self._wanted[table.name] and table.name != LABELS and not self._is_cluster(name):
                unused[key] = name
        for key, column in unused_columns(table, list(unused)):
            update = {"kind": column.kind, "slot": put(column)}
            manifest.unused[unused[key]] = manifest.columns[unused[key]].model_copy(update=update)

    def _offered(self, table: PatientTable) -> dict[str, str]:
        """Map each column's folded name in the file to its folded name in the study."""
        aliases = self._catalog.aliases.get(table.name)
        if aliases is not None:
            return {key: alias for key, alias in aliases.items() if key in table.names}
        ids = {fold(name) for name in table.id_columns if name}
        return {key: key for key in table.names if key not in ids}

    def _is_cluster(self, name: str) -> bool:
        return name == fold(self._study.cluster or "")

    def _lacks(self, table: PatientTable, key: str, name: str) -> bool:
        """Tell whether one of the table's files lacks a column. Unlabeled files need nothing from the charts."""
        needed = table.headers
        if name in self._from_charts:
            needed = [header for header in needed if not self._is_unlabeled(header.part.request.source)]
        return any(key not in header.positions for header in needed)

    def _is_unlabeled(self, source: object) -> bool:
        return source is self._catalog.patients.get("unlabeled")

    def _read(self, table: PatientTable, key: str, name: str) -> Column | None:
        study, rule = self._study, self._rules.of(name, table.name)
        if name in self._from_charts:
            rule = rule.model_copy(update={"unreadable": "refuse", "type": self._kind_of_an_input(table, key, rule)})
            if table.name == LABELS and study.has_queue:
                rule = rule.model_copy(update={"missing": [*rule.missing, *NO_VERDICT]})
        if name == fold(study.outcome):
            return self._read_outcome(table, key, rule)
        if name == fold(study.index_date or ""):
            rule = rule.model_copy(update={"type": "date"})
        column = table.column(key, rule, needs_dates=name in self._mentioned)
        remedy = "Set its `type` to category or number."
        if key in table.padded and name in map(fold, study.exposure):
            doubt = "its leading zeros leave open whether it holds codes or amounts"
            self._findings.add(Problem(table=table.files[0], column=table.names[key], rule=doubt, remedy=remedy))
        elif key in table.padded:
            text = f"The column {table.names[key]!r} has leading zeros, so it is read as codes. {remedy}"
            self._findings.warn("leading-zeros", table.names[key], text)
        return column

    @staticmethod
    def _kind_of_an_input(table: PatientTable, key: str, rule: ColumnRule) -> str | None:
        # A rule that expects unreadable entries is about numbers or dates, though the outcome may have none.
        if rule.kind or rule.unreadable == "refuse":
            return rule.kind
        return "date" if any(cells.tally()["date"] for cells in table.cells(key, rule)) else "number"

    def _read_outcome(self, table: PatientTable, key: str, rule: ColumnRule) -> Column | None:
        remedy = (
            "Correct them, or say what they mean under `columns` with `missing`, `replace` or `censored: limit`. "
            "For an outcome in words, write a formula such as status == 'dead'."
        )
        column = table.column(key, rule.model_copy(update={"type": "number"}), False, remedy)
        codebook = column and column.codebook
        if (
            codebook
            and codebook.holds_codes
            and not (rule.kind or codebook.is_partial or codebook.labels.keys() <= {"0", "1"})
        ):
            doubt = "its codes have labels, and may or may not be amounts"
            remedy = "Write a formula such as status == 'Dead', or set `type: number` or `value_labels: false`."
            self._findings.add(Problem(table=table.files[0], column=table.names[key], rule=doubt, remedy=remedy))
        # With `reviewed`, the unlabeled may have the outcome too.
        if column and "unlabeled" in self._catalog.patients and not self._study.has_reviewed:
            in_unlabeled = [self._is_unlabeled(header.part.request.source) for header in table.headers]
            is_unlabeled, has_outcome = np.array(in_unlabeled)[table.origins // FILE_STRIDE], ~np.isnan(column.values)
            remedy = "Remove the outcomes, or move the rows to the labeled file."
            table.report(is_unlabeled & has_outcome, table.names[key], "outcomes in the unlabeled file", remedy)
            if count := (~is_unlabeled & ~has_outcome).sum():
                text = f"{COUNT} patients in the labeled file have no outcome, and count as unlabeled. Check them."
                self._findings.warn("left-out-rows", "labeled", text, count)
        return column

    def _store_clusters(self, table: PatientTable, key: str, rows: Ints) -> None:
        if table.name == LABELS:
            rule, remedy = "the cluster must be known for every patient", "Move it to the patients' table."
            self._findings.add(Problem(table=table.files[0], column=table.names[key], rule=rule, remedy=remedy))
            return
        keys = []
        for cells in table.cells(key, self._rules.own(key, table.name)):
            ids, _ = parse_ids(cells.spellings)
            self._findings.match(table.name, key, cells.matched)
            keys.append(cells.spread(stable_keys(without_leading_zeros(folded(ids)))))
        self._records.manifest.clusters = self._records.put(np.concatenate([*keys, np.zeros(1, np.uint64)])[rows])
