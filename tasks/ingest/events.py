"""Ingests a long table of events in two rounds of tasks: over slices of its files, then over buckets of patients."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

import pyarrow as pa

from schemas.findings import Findings, Problem
from schemas.names import did_you_mean, fold
from schemas.notices import COUNT
from schemas.study.variables import ColumnRule
from tasks.cluster.mapping import in_order, results_of
from tasks.ingest.buckets import BucketSummary, deal_by_id, deal_patients, fill_bucket
from tasks.ingest.crew import Crew
from tasks.ingest.event_rows import EventPlan, SliceSummary, read_events
from tasks.ingest.identity import IDS_PER_TASK, warn_of_leading_zeros
from tasks.ingest.table import Header
from tasks.progress import Progress, within
from tasks.sources.catalog import Catalog
from tasks.sources.needs import selecting_columns
from tasks.sources.parsing.assumptions import warn_of_assumptions
from tasks.sources.parsing.ids import stable_keys
from tasks.sources.parsing.similar_codes import warn_of_similar_codes
from tasks.sources.readers.part import Part, whole
from tasks.sources.rules import Rules
from tasks.storage.duckdb_session import Connection
from tasks.storage.exchange import Dealt, pieces_for
from tasks.storage.records import Manifest, StoredEvents

EVENTS_PER_BUCKET = 750_000
# Of the time that a table takes.
_SHARE_OF_READING = 0.7
_BOTH_MARKS = (
    "some rows seem to have a decimal point and others a decimal comma",
    "Set `decimal: '.'` or `decimal: ','` for this file.",
)
_KINDS = {"date": "date", "time": "date", "value": "number"}
_NO_DATES = "Name this table's column of dates with `date`. If its codes are all from baseline, set `undated: true`."
_NO_EVENTS = pa.schema({"id": pa.int64(), "code": pa.uint64(), "time": pa.float64()}).empty_table()


class EventIngest:
    def __init__(
        self, name: str, parts: list[Part], catalog: Catalog, rules: Rules, manifest: Manifest, crew: Crew
    ) -> None:
        self._name, self._parts, self._manifest, self._crew = name, parts, manifest, crew
        self._findings = manifest.findings
        self._rules = rules
        self._uses_of: dict[str, set[str]] = defaultdict(set)
        """The roles that columns of each name have in any event table."""
        for table, source in catalog.events.items():
            for role, column in catalog.event_columns(table).items():
                self._uses_of[fold(column)].add(role)
            for column in selecting_columns(source):
                self._uses_of[fold(column)].add("selecting")
        self._is_preset = bool(catalog.preset)
        columns = catalog.event_columns(name)
        by_role = {role: rules.of(column, name) for role, column in columns.items()}
        self._plan = EventPlan(
            name=name,
            columns=columns,
            rules=by_role | {"code": rules.own(catalog.events[name].code, name)},
            optional=catalog.optional,
            is_uncoded=name in catalog.uncoded,
            holds_concepts=catalog.events[name].holds_concepts,
            is_static=name in catalog.static_events,
            is_date_valued=name in catalog.date_valued,
            buckets=max(math.ceil(sum(part.expected_rows() for part in parts) / EVENTS_PER_BUCKET), 1),
        )

    def run(self, number: int, connection: Connection, progress: Progress) -> StoredEvents | None:
        """Store the events, and the tables of their codes and days. None if the findings say why that cannot be."""
        self._refuse_idle_rules()
        read = self._read(within(progress, 0, _SHARE_OF_READING))
        if not read.is_readable:
            return None
        name, columns = self._name, self._plan.columns
        self._findings.match(name, columns["code"], read.codes.matched)
        code = f"{name}.{columns['code']}"
        warn_of_similar_codes(read.codes.written, read.codes.rule, code, self._findings, among_words=False)
        # Validation asks whether another time zone would move any event across the edge of a window.
        for role, assumption in sorted(read.assumed):
            if assumption != "days in UTC":
                warn_of_assumptions({assumption}, f"{name}.{columns[role]}", self._findings)

        codes = read.codes.table()
        filled = self._fill_buckets(read.dealt, codes, within(progress, _SHARE_OF_READING, 1 - _SHARE_OF_READING))
        counts = sum((each.counts for each in filled), Counter[str]())
        self._report(counts)
        connection.register("codes", codes)
        connection.register("days", pa.concat_tables(each.days for each in filled))
        connection.execute(
            f"CREATE TABLE records.codes_{number} AS FROM codes; CREATE TABLE records.days_{number} AS "
            "SELECT day, sum(events)::BIGINT AS events FROM days WHERE isfinite(day) GROUP BY day"
        )
        return StoredEvents(
            number=number,
            buckets=[each.bucket for each in filled],
            rows=counts["events"],
            codes=len(codes),
            has_values=counts["values"] > 0,
            has_results=counts["results"] > 0,
            has_limits=counts["limits"] > 0,
            is_in_utc=("date", "days in UTC") in read.assumed,
        )

    def _refuse_idle_rules(self) -> None:
        """Refuse what a rule under `columns` asks of a column that its role in this table rules out."""
        plan = self._plan
        for role, column in plan.columns.items():
            # A rule that names no table may be meant for another column of that name.
            is_shared = fold(column) in self._manifest.columns or self._uses_of[fold(column)] > {role}
            if role == "id" or (is_shared and not self._rules.names_table(column, plan.name)):
                continue
            kind = "date" if role == "value" and plan.is_date_valued else _KINDS.get(role, "category")
            if key := _idle_key(self._rules.own(column, plan.name), role, kind):
                rule = f"it is the events' {role}, so the rule `{key}` under `columns` would have no effect"
                self._findings.add(Problem(table=plan.name, column=column, rule=rule, remedy="Remove that rule."))

    def _read(self, progress: Progress) -> SliceSummary:
        """Read every slice of the files that have their columns, and merge the summaries."""
        plan, workspace = self._plan, self._crew.workspace
        merged = SliceSummary(plan.no_codes_yet(), self._findings)
        slices = []
        for header in map(Header, self._parts):
            if problems := list(self._missing_columns(header)):
                self._findings.add(*problems)
                merged.is_readable = False
            else:
                slices += header.part.reporting_to(Findings()).slices()
        calls = ((part, plan, workspace, workspace.passing_name()) for part in slices)
        summaries = in_order(self._crew.reader_of(slices), read_events, calls, len(slices), progress)
        marks_by_file: dict[str, set[str]] = defaultdict(set)
        for summary, part in zip(summaries, slices, strict=True):
            marks_by_file[part.label] |= summary.decimal_marks
            merged.findings.add_partition(summary.findings)
            merged.codes.merge(summary.codes)
            merged.dealt += summary.dealt
            merged.assumed |= summary.assumed
            merged.is_readable &= summary.is_readable
        for file, marks in marks_by_file.items():
            if len(marks) > 1:
                rule, remedy = _BOTH_MARKS
                self._findings.add(Problem(table=file, column=plan.columns["value"], rule=rule, remedy=remedy))
        return merged

    def _missing_columns(self, header: Header) -> Iterator[Problem]:
        for role, column in self._plan.columns_in(header).items():
            problem = header.problem_with(column)
            if problem and role == column == "date" and role not in header.positions:
                yield problem.model_copy(update={"remedy": _NO_DATES + did_you_mean(column, header.part.names)})
            elif problem:
                yield problem

    def _fill_buckets(self, events: list[Dealt], codes: pa.Table, progress: Progress) -> list[BucketSummary]:
        executor, workspace, count = self._crew.executor, self._crew.workspace, self._plan.buckets
        events = events or [deal_by_id(_NO_EVENTS, count, workspace, workspace.passing_name())]
        blocks = [
            (ids, block * IDS_PER_TASK, count, workspace, workspace.passing_name())
            for block, ids in enumerate(self._manifest.ids)
        ]
        patients = results_of(executor, deal_patients, blocks)
        with workspace.writing(workspace.passing_name()) as writer:
            tokens = writer.add_array(stable_keys(whole(codes["key"])))
        ignores_zeros = self._manifest.ignores_leading_zeros
        calls = (
            (pieces_for(at, events), pieces_for(at, patients), ignores_zeros, tokens, workspace, workspace.new_name())
            for at in range(count)
        )
        return list(in_order(executor, fill_bucket, calls, count, progress))

    def _report(self, counts: Counter[str]) -> None:
        name, findings = self._name, self._findings
        if counts["respelled"]:
            warn_of_leading_zeros(name, findings)
        strangers = counts["strangers"]
        findings.drop_rows(name, strangers, "the id is no patient's")
        if strangers and not counts["events"] and not self._is_preset:
            rule, remedy = "no id is a patient's", "Check the `id` columns."
            findings.add(Problem(table=name, column=self._plan.columns["id"], rule=rule, remedy=remedy))
        elif strangers and not self._is_preset:
            text = f"{COUNT} rows of {name} belong to no patient, and were left out. Check its ids."
            findings.warn("unjoined", name, text, strangers)
        if counts["unreadable"] and self._plan.rules["value"].unreadable == "missing":
            text = f"In {name}, {COUNT} values are not numbers and count as missing. Check what they say."
            findings.warn("unreadable", name, text, counts["unreadable"])


def _idle_key(rule: ColumnRule, role: str, kind: str) -> str | None:
    """Find a key of the rule that has no meaning for a column of this role, which holds this kind of thing."""
    idle = ["reference"]
    if rule.kind not in (None, kind):
        idle += ["type", "min", "max", "censored", "partial_dates", "latest_year", "case", "dots"]
    if role not in ("code", "value"):
        idle.append("allowed")
    if kind == "category":
        idle.append("unreadable")
    stated = rule.model_dump(exclude_defaults=True)
    return next((key for key in idle if key in stated), None)
