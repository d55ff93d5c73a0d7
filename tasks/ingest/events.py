"""Streams a long table of events into DuckDB, sorted by patient."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from schemas.findings import Findings, Problem
from schemas.names import fold, matching
from schemas.table_rules import value_rules, violations
from sslr.arrays import Floats, Mask
from tasks.ingest.identity import Matcher
from tasks.ingest.table import NO_ID, ROUNDED_IDS, UNREADABLE, Header
from tasks.sources.catalog import Catalog
from tasks.sources.parsing.columns import Cells
from tasks.sources.parsing.conventions import Ambiguous
from tasks.sources.parsing.dates import date_order
from tasks.sources.parsing.ids import parse_ids
from tasks.sources.parsing.text import as_text, blank_out, folded, is_text, mask, replaced
from tasks.sources.readers.opening import open_part
from tasks.sources.readers.part import Batch, Part, whole
from tasks.sources.rules import Rules
from tasks.storage.duckdb_session import Connection, fetch
from tasks.storage.records import StoredEvents, problems_at

# NA is sodium, so codes have fewer spellings of "missing" than other cells.
_NO_CODE = ["", "null", ".", "n/a", "\\n"]
_TEXT_VALUES = (
    "Correct them, or say what they mean under `columns` with `missing`, `replace`, `censored: limit` or "
    "`unreadable: missing`."
)


class EventIngest:
    def __init__(self, name: str, catalog: Catalog, rules: Rules, connection: Connection, findings: Findings) -> None:
        self._name, self._catalog, self._connection, self._findings = name, catalog, connection, findings
        table = catalog.events[name]
        roles = {"id": table.id or catalog.id, "date": table.date, "code": table.code}
        roles |= {"value": table.value, "unit": table.unit, "description": table.description}
        self._columns = {role: column for role, column in roles.items() if column}
        self._rules = {role: rules.of(column, name) for role, column in self._columns.items()}
        self._rules["code"] = rules.own(table.code, name)
        self._numbers: dict[str, int] = {}
        self._spellings: dict[str, str] = {}
        self._descriptions: dict[str, str] = {}

    def run(self, parts: list[Part], number: int, matcher: Matcher) -> StoredEvents | None:
        """None where the table cannot be read, and the findings say why."""
        self._connection.execute(
            "CREATE OR REPLACE TEMP TABLE staged (id VARCHAR, code INTEGER, time DOUBLE, value DOUBLE, unit VARCHAR)"
        )
        staged = [self._stage_file(part) for part in parts]
        if not all(staged):
            return None
        self._store_codes(number)
        return self._store_events(number, matcher)

    def _stage_file(self, part: Part) -> bool:
        header = Header(part)
        columns = {
            role: column
            for role, column in self._columns.items()
            if fold(column) in header.positions or fold(column) not in self._catalog.optional
        }
        if problems := list(filter(None, map(header.problem_with, columns.values()))):
            for problem in problems:
                self._findings.add(problem)
            return False
        positions = {role: header.positions[fold(column)] for role, column in columns.items()}
        try:
            for batch in part.batches(list(positions.values())):
                self._stage_batch(part, batch, dict(zip(positions, batch.columns, strict=True)), positions["date"])
        except Ambiguous as doubt:
            column = columns["date" if doubt.args[0].startswith("dates") else "value"]
            self._findings.add(Problem(table=part.label, column=column, rule=doubt.args[0], remedy=doubt.args[1]))
            return False
        return True

    def _stage_batch(self, part: Part, batch: Batch, cells: dict[str, pa.Array], date_position: int) -> None:
        def report(role: str, where: Mask | NDArray[np.intp], rule: str, remedy: str) -> None:
            about = {"column": self._columns[role], "rule": rule, "remedy": remedy}
            for problem in problems_at([part.label], batch.rows, where, **about):
                self._findings.add(problem)

        ids, rounded = parse_ids(cells["id"])
        codes = self._number_codes(cells["code"], cells.get("description"))
        if part.conventions.dates is None and is_text(cells["date"]):
            part.conventions.dates = self._order_of_dates(part, cells["date"], date_position)
        times, unreadable = Cells(cells["date"], self._rules["date"], part.conventions).dates()
        has_id = mask(ids.is_valid())
        is_blank = ~has_id & (codes < 0) & np.isnan(times)
        report("id", ~has_id & ~is_blank, *NO_ID)
        report("id", rounded, *ROUNDED_IDS)
        report("date", unreadable, *UNREADABLE["date"])
        if allowed := self._rules["code"].allowed:
            known = [self._numbers[key] for pattern in allowed for key in matching(pattern, self._numbers)]
            report("code", ~np.isin(codes, [-1, *known]), "codes that are not among those `allowed`", "Correct them.")
        staged = {"id": ids, "code": codes, "time": pa.array(times, from_pandas=True)}
        if "value" in cells:
            rule, values = self._rules["value"], Cells(cells["value"], self._rules["value"], part.conventions)
            numbers, unreadable = values.dates() if self._name in self._catalog.date_valued else values.numbers()
            for broken, where in violations(numbers, value_rules(rule)):
                report("value", where, broken.broken, "Correct them, or list their codes under `missing`.")
            if rule.unreadable == "refuse":
                report("value", unreadable, UNREADABLE["number"][0], _TEXT_VALUES)
            staged["value"] = _with_unreadable_as_infinity(numbers, unreadable)
        if "unit" in cells:
            units = Cells(cells["unit"], self._rules["unit"], part.conventions)
            staged["unit"] = folded(units.spellings).take(units.spread(np.arange(len(units.spellings))))
        is_undated = np.isnan(times) & (self._name not in self._catalog.static_events)
        self._findings.drop_rows(self._name, is_blank.sum(), "blank")
        self._findings.drop_rows(self._name, (has_id & (codes < 0)).sum(), "the event has no code")
        if undated := (has_id & (codes >= 0) & is_undated).sum():
            self._findings.drop_rows(self._name, undated, "the event has no date")
            self._findings.warn(f"Some events in {self._name} have no date, and were left out.")
        self._connection.register("batch", pa.table(staged).filter(has_id & (codes >= 0) & ~is_undated))
        self._connection.execute("INSERT INTO staged BY NAME SELECT * FROM batch")
        self._connection.unregister("batch")

    @staticmethod
    def _order_of_dates(part: Part, text: pa.Array, position: int) -> str | None:
        """Settled once for the file, from a later block if this one leaves it in doubt."""
        try:
            return date_order([as_text(text.unique())])
        except Ambiguous:
            again = open_part(replace(part.request, findings=Findings()))
            return date_order(as_text(batch.columns[0].unique()) for batch in again.batches([position]))

    def _number_codes(self, cells: pa.Array, descriptions: pa.Array | None) -> NDArray[np.int32]:
        """A number for each code, in order of first sight; -1 for none."""
        encoded = pc.dictionary_encode(cells if is_text(cells) else as_text(cells), null_encoding="encode")
        written = replaced(as_text(encoded.dictionary), self._rules["code"])
        absent = pa.array([*_NO_CODE, *map(fold, self._rules["code"].missing)], written.type)
        keys = blank_out(folded(written), pc.is_in(folded(written), absent))
        numbers = []
        for key, spelling in zip(keys.to_pylist(), written.to_pylist(), strict=True):
            numbers.append(-1 if key is None else self._numbers.setdefault(key, len(self._numbers)))
            if key is not None:
                self._spellings[key] = min(spelling, self._spellings.get(key, spelling))
        if descriptions is not None:
            self._note_descriptions(keys.take(encoded.indices), as_text(descriptions))
        return np.array(numbers, np.int32)[np.asarray(encoded.indices)]

    def _note_descriptions(self, keys: pa.Array, descriptions: pa.Array) -> None:
        """Descriptions that differ within a code may be free text about a patient, so they name nothing."""
        pairs = pa.table({"key": keys, "text": descriptions}).drop_null().group_by(["key", "text"]).aggregate([])
        for key, text in zip(pairs["key"].to_pylist(), pairs["text"].to_pylist(), strict=True):
            known = self._descriptions.get(key, text)
            self._descriptions[key] = min(known, text) if fold(known) == fold(text) else ""

    def _store_codes(self, number: int) -> None:
        keys = sorted(self._numbers)
        codes = {
            "code": pa.array(range(len(keys)), pa.int32()),
            "staged_code": pa.array([self._numbers[key] for key in keys], pa.int32()),
            "key": pa.array(keys, pa.string()),
            "spelling": pa.array([self._spellings[key] for key in keys], pa.string()),
            "name": pa.array([self._descriptions.get(key) or None for key in keys], pa.string()),
        }
        self._connection.register("codes", pa.table(codes))
        self._connection.execute(f"CREATE TABLE records.codes_{number} AS SELECT * EXCLUDE staged_code FROM codes")

    def _store_events(self, number: int, matcher: Matcher) -> StoredEvents:
        execute, name = self._connection.execute, self._name
        seen = fetch(self._connection, "SELECT id, count(*) AS events FROM staged GROUP BY id")
        patients = matcher.patients_of(whole(seen["id"]), name).astype(np.int32)
        self._connection.register("owners", pa.table({"id": seen["id"], "patient": patients}).filter(patients >= 0))
        execute(
            f"CREATE TABLE records.events_{number} AS SELECT patient, codes.code, time, value, unit "
            "FROM staged JOIN owners USING (id) JOIN codes ON staged.code = codes.staged_code ORDER BY patient"
        )
        execute("DROP TABLE staged")
        counts = seen["events"].to_numpy()
        matched, strangers = int(counts[patients >= 0].sum()), int(counts[patients < 0].sum())
        self._findings.drop_rows(name, strangers, "the id is no patient's")
        if strangers and not matched and not self._catalog.preset:
            rule, remedy = "no id is a patient's", "Check the `id` columns."
            self._findings.add(Problem(table=name, column=self._columns["id"], rule=rule, remedy=remedy))
        elif strangers and not self._catalog.preset:
            self._findings.warn(f"{strangers} rows of {name} belong to no patient, and were left out.")
        [(values, unreadable)] = execute(
            f"SELECT count(value), count(*) FILTER (isinf(value)) FROM records.events_{number}"
        ).fetchall()
        if unreadable and self._rules["value"].unreadable == "missing":
            self._findings.warn(f"In {name}, {unreadable} values are not numbers and count as missing.")
        return StoredEvents(number=number, rows=matched, has_values=values > 0)


def _with_unreadable_as_infinity(numbers: Floats, unreadable: Mask) -> pa.Array:
    """Controls skip infinite values. An outcome that meets one is refused, and so never left unlabeled."""
    return pa.array(np.where(unreadable, np.inf, numbers), from_pandas=True)
