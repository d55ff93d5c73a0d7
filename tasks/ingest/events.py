"""Streams a long table of events into DuckDB, sorted by patient."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from schemas.findings import Findings, Problem
from schemas.names import fold
from schemas.notices import COUNT
from schemas.study.variables import ColumnRule
from schemas.table_rules import value_rules, violations
from sslr.arrays import Floats, Mask
from tasks.ingest.codes import Codes
from tasks.ingest.identity import Matcher
from tasks.ingest.table import NO_ID, ROUNDED_IDS, UNREADABLE, Header
from tasks.sources.catalog import Catalog
from tasks.sources.parsing.assumptions import warn_of_assumptions
from tasks.sources.parsing.columns import Cells
from tasks.sources.parsing.conventions import Ambiguous, Assumption
from tasks.sources.parsing.dates import date_order
from tasks.sources.parsing.ids import parse_ids
from tasks.sources.parsing.similar_codes import warn_of_similar_codes
from tasks.sources.parsing.text import as_text, folded, is_text, mask
from tasks.sources.parsing.value_labels import remaining_rule, with_labels
from tasks.sources.readers.part import Batch, Part, whole
from tasks.sources.rules import Rules
from tasks.storage.duckdb_session import Connection, fetch
from tasks.storage.records import UNMAPPED_UNIT, StoredEvents, problems_at

_WORDS = ("unit", "unit in words", "result", "result in words", "operator")
# In OMOP, 4172703 is the concept of = and 0 is no concept.
_EQUALS = ["=", "==", "eq", "4172703", "0"]
_TEXT_VALUES = (
    "Correct them, or say what they mean under `columns` with `missing`, `replace`, `censored: limit` or "
    "`unreadable: missing`."
)


class EventIngest:
    def __init__(self, name: str, catalog: Catalog, rules: Rules, connection: Connection, findings: Findings) -> None:
        self._name = name
        self._catalog = catalog
        self._connection = connection
        self._findings = findings
        table = catalog.events[name]
        self._columns = catalog.event_columns(name)
        self._rules = {role: rules.of(column, name) for role, column in self._columns.items()}
        self._rules["code"] = rules.own(table.code, name)
        self._codes = Codes(self._rules["code"])
        self._assumed: set[Assumption] = set()

    def run(self, parts: list[Part], number: int, matcher: Matcher) -> StoredEvents | None:
        """Read the table's files into the records. Return None where it cannot be read, and the findings say why."""
        self._connection.execute(
            "CREATE OR REPLACE TEMP TABLE staged "
            "(id VARCHAR, code INTEGER, time DOUBLE, value DOUBLE, unit VARCHAR, result VARCHAR, is_limit BOOLEAN)"
        )
        staged = [self._stage_file(part) for part in parts]
        if not all(staged):
            return None
        self._codes.store(self._connection, number)
        self._findings.match(self._name, self._columns["code"], self._codes.matched)
        code, date = (f"{self._name}.{self._columns[role]}" for role in ("code", "date"))
        warn_of_similar_codes(self._codes.written, self._codes.rule, code, self._findings, among_words=False)
        # Validation asks whether another time zone would move any event across the edge of a window.
        warn_of_assumptions(self._assumed - {"days in UTC"}, date, self._findings)
        return self._store_events(number, matcher)

    def _stage_file(self, part: Part) -> bool:
        """Add a file's events to the table `staged`, and tell whether it could be read."""
        header = Header(part)
        columns = {
            role: column
            for role, column in self._columns.items()
            if fold(column) in header.positions or fold(column) not in self._catalog.optional
        }
        if problems := list(filter(None, map(header.problem_with, columns.values()))):
            self._findings.add(*problems)
            return False
        positions = {role: header.positions[fold(column)] for role, column in columns.items()}
        try:
            for batch in part.batches(list(positions.values())):
                self._stage_batch(part, batch, dict(zip(positions, batch.columns, strict=True)), positions)
        except Ambiguous as doubt:
            column = columns["date" if doubt.kind == "date" else "value"]
            self._findings.add(Problem(table=part.label, column=column, rule=doubt.rule, remedy=doubt.remedy))
            return False
        return True

    def _stage_batch(self, part: Part, batch: Batch, cells: dict[str, pa.Array], positions: dict[str, int]) -> None:
        def report(role: str, where: Mask | NDArray[np.intp], rule: str, remedy: str) -> None:
            column = self._columns[role]
            self._findings.add(*problems_at([part.label], batch.rows, where, column=column, rule=rule, remedy=remedy))

        def read(role: str, rule: ColumnRule) -> Cells:
            stored = cells[role]
            matched: set[str] = set()
            if labels := part.value_labels.get(positions[role]):
                [stored], _ = with_labels([stored], [labels], rule, matched)
                rule = remaining_rule([labels], rule)
            interpreted[role] = Cells(stored, rule, part.conventions_at(positions[role]))
            interpreted[role].matched = matched
            return interpreted[role]

        interpreted: dict[str, Cells] = {}
        ids, rounded = parse_ids(cells["id"])
        if self._name in self._catalog.uncoded:
            written = as_text(cells.get("code", pa.nulls(len(ids))))
            has_digit = mask(pc.match_substring_regex(written, r"\d"))
            cells["code"] = pc.if_else(has_digit | mask(ids.is_null()), written, "0")
        labels = part.value_labels.get(positions.get("code", -1), {})
        codes = self._codes.numbered(cells["code"], labels, cells.get("description"))
        conventions = part.conventions_at(positions["date"])
        if conventions.dates is None and is_text(cells["date"]):
            conventions.dates = self._order_of_dates(part, cells["date"], positions["date"])
        times, unreadable = read("date", self._rules["date"]).dates()
        has_id = mask(ids.is_valid())
        is_blank = ~has_id & (codes < 0) & np.isnan(times)
        report("id", ~has_id & ~is_blank, *NO_ID)
        report("id", rounded, *ROUNDED_IDS)
        is_refused = unreadable & (self._rules["date"].unreadable == "refuse")
        report("date", is_refused, *UNREADABLE["date"])
        is_undated = unreadable | (np.isnan(times) & (self._name not in self._catalog.static_events))
        if allowed := self._rules["code"].allowed:
            known = self._codes.numbers_matching(allowed)
            report("code", ~np.isin(codes, [-1, *known]), "codes that are not among those `allowed`", "Correct them.")
        if "time" in cells:
            times = _in_order_of(read("time", self._rules["time"]), times)
        staged = {"id": ids, "code": codes, "time": pa.array(times, from_pandas=True)}
        if "value" in cells:
            rule = self._rules["value"]
            values = read("value", rule.model_copy(update={"type": "number"}))
            numbers, unreadable = values.dates() if self._name in self._catalog.date_valued else values.numbers()
            for broken, where in violations(numbers, value_rules(rule)):
                report("value", where, broken.broken, "Correct them, or list their codes under `missing`.")
            if rule.unreadable == "refuse":
                report("value", unreadable, UNREADABLE["number"][0], _TEXT_VALUES)
            staged["value"] = _with_unreadable_as_infinity(numbers, unreadable)
        words = {role: _words(read(role, self._rules[role])) for role in _WORDS if role in cells}
        staged |= _unit_and_result(words)
        self._assumed |= interpreted["date"].assumed
        for role, column in interpreted.items():
            self._findings.match(self._name, self._columns[role], column.matched)
        self._findings.drop_rows(self._name, is_blank.sum(), "blank")
        self._findings.drop_rows(self._name, (has_id & (codes < 0)).sum(), "the event has no code")
        if undated := (has_id & (codes >= 0) & is_undated & ~is_refused).sum():
            self._findings.drop_rows(self._name, undated, "the event has no date")
            text = f"Some events in {self._name} have no date, and were left out. Check its `date` column."
            self._findings.warn("left-out-rows", self._name, text)
        self._connection.register("batch", pa.table(staged).filter(has_id & (codes >= 0) & ~is_undated))
        self._connection.execute("INSERT INTO staged BY NAME SELECT * FROM batch")
        self._connection.unregister("batch")

    @staticmethod
    def _order_of_dates(part: Part, text: pa.Array, position: int) -> str | None:
        """Settle for the file whether the day or the month comes first, from a later block if need be."""
        try:
            return date_order([as_text(text.unique())])
        except Ambiguous:
            again = part.again(Findings())
            return date_order(as_text(batch.columns[0].unique()) for batch in again.batches([position]))

    def _store_events(self, number: int, matcher: Matcher) -> StoredEvents:
        execute = self._connection.execute
        name = self._name
        seen = fetch(self._connection, "SELECT id, count(*) AS events FROM staged GROUP BY id")
        patients = matcher.patients_of(whole(seen["id"]), name).astype(np.int32)
        self._connection.register("owners", pa.table({"id": seen["id"], "patient": patients}).filter(patients >= 0))
        execute(
            f"CREATE TABLE records.events_{number} AS SELECT patient, codes.code, time, value, unit, result, is_limit "
            "FROM staged JOIN owners USING (id) JOIN codes ON staged.code = codes.staged_code ORDER BY patient"
        )
        execute("DROP TABLE staged")
        counts = seen["events"].to_numpy()
        matched = int(counts[patients >= 0].sum())
        strangers = int(counts[patients < 0].sum())
        self._findings.drop_rows(name, strangers, "the id is no patient's")
        if strangers and not matched and not self._catalog.preset:
            rule, remedy = "no id is a patient's", "Check the `id` columns."
            self._findings.add(Problem(table=name, column=self._columns["id"], rule=rule, remedy=remedy))
        elif strangers and not self._catalog.preset:
            text = f"{COUNT} rows of {name} belong to no patient, and were left out. Check its ids."
            self._findings.warn("unjoined", name, text, strangers)
        [(values, unreadable, results, limits)] = execute(
            "SELECT count(value), count(*) FILTER (isinf(value)), count(result), count(value) FILTER (is_limit) "
            f"FROM records.events_{number}"
        ).fetchall()
        if unreadable and self._rules["value"].unreadable == "missing":
            text = f"In {name}, {COUNT} values are not numbers and count as missing. Check what they say."
            self._findings.warn("unreadable", name, text, unreadable)
        return StoredEvents(
            number=number,
            rows=matched,
            codes=len(self._codes),
            has_values=values > 0,
            has_results=results > 0,
            has_limits=limits > 0,
            is_in_utc="days in UTC" in self._assumed,
        )


def _in_order_of(timestamps: Cells, days: Floats) -> Floats:
    """Give the days fractions that put the events of one day in the order of their timestamps.

    The date column decides the day. A timestamp in another zone may lie a day to either side of it.
    """
    try:
        since_midnight = timestamps.dates()[0] - np.floor(days)
    except Ambiguous:
        return days
    since_midnight = np.where(np.isnan(since_midnight), days % 1, since_midnight)
    # Three days are squeezed into one, which keeps their order.
    return np.floor(days) + np.clip((since_midnight + 1) / 3, 0, 1 - 1e-9)


def _words(cells: Cells) -> pa.Array:
    plain = pc.replace_substring_regex(folded(cells.spellings), r"^(\d+)\.0$", r"\1")
    return plain.take(cells.spread(np.arange(len(plain))))


def _unit_and_result(words: dict[str, pa.Array]) -> dict[str, pa.Array]:
    """Make the staged columns `unit`, `result` and `is_limit`, as far as the table has them.

    Where no concept was found, the source's own words tell one unit or result from another.
    """
    staged = {}
    if results := [words[role] for role in ("result", "result in words") if role in words]:
        staged["result"] = pc.coalesce(*results)
    if "unit" in words:
        staged["unit"] = words["unit"]
    if "unit" in words and "unit in words" in words:
        is_unmapped = pc.equal(words["unit"], UNMAPPED_UNIT).fill_null(False)
        described = pc.binary_join_element_wise(
            words["unit"], words["unit in words"].fill_null(""), pa.scalar(" ", pa.large_string())
        )
        staged["unit"] = pc.if_else(is_unmapped, described, words["unit"])
    if "operator" in words:
        operators = words["operator"]
        staged["is_limit"] = pc.and_not(operators.is_valid(), pc.is_in(operators, pa.array(_EQUALS, operators.type)))
    return staged


def _with_unreadable_as_infinity(numbers: Floats, unreadable: Mask) -> pa.Array:
    """Mark the unreadable values as infinite.

    Controls skip infinite values. An outcome that meets one is refused, and so never left unlabeled.
    """
    return pa.array(np.where(unreadable, np.inf, numbers), from_pandas=True)
