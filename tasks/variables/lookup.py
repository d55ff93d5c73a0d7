"""Every column that a study can name, stored or derived, with one value for each patient."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from schemas.findings import Findings, Problem
from schemas.names import did_you_mean, fold, is_misspelt
from schemas.notices import NoticeKind
from schemas.study.formulas import columns_in, parse_expression
from schemas.study.model import Study
from schemas.study.variables import ColumnRule, EventVariable
from sslr.arrays import Mask
from sslr.errors import InputError
from tasks.sources.assembly import mentioned, named_in, with_inputs
from tasks.sources.catalog import LABELS, Catalog
from tasks.sources.handles import Ingested
from tasks.sources.needs import selecting_columns
from tasks.sources.parsing.columns import Cells, Column, as_category
from tasks.sources.parsing.conventions import Conventions
from tasks.sources.rules import Rules
from tasks.storage.duckdb_session import Connection, connect
from tasks.storage.records import DATABASE, RecordsReader, StoredColumn, StoredEvents, problems_at
from tasks.variables.event_codes import EventCodes
from tasks.variables.event_variables import FollowUp, from_events
from tasks.variables.formulas import evaluate

STUDY = "study"
INDEX_DATE = "index_date"


class Unusable(Exception):
    """A column cannot be had. The findings already say why."""


@contextmanager
def open_variables(study: Study, ingested: Ingested) -> Iterator["Variables"]:
    folders = {"records": ingested.records} | ({"labels": ingested.labels} if ingested.labels else {})
    with connect(ingested.scratch, **{name: folder / DATABASE for name, folder in folders.items()}) as connection:
        yield Variables(
            study,
            ingested.catalog,
            connection,
            [RecordsReader(folder, connection, name) for name, folder in folders.items()],
        )


class Variables:
    """Columns are known by their folded names, called keys here."""

    def __init__(self, study: Study, catalog: Catalog, connection: Connection, readers: list[RecordsReader]) -> None:
        self.study, self.catalog, self.connection = study, catalog, connection
        self.records, self.manifest = readers[0], readers[0].manifest
        self.findings = Findings()
        self.stored: dict[str, StoredColumn] = {}
        self._readers = {table: reader for reader in readers for table in reader.manifest.tables}
        self.queue = readers[-1].manifest.queue
        self.superseded: StoredColumn | None = None
        """The outcome in the patients' own table, whose labels a queue has taken over."""
        for reader in readers:
            self.findings.extend(reader.manifest.findings)
            for key, column in reader.manifest.columns.items():
                if key not in self.stored:
                    self.stored[key] = column
                elif key == fold(study.outcome) and self.queue:
                    self.superseded, self.stored[key] = self.stored[key], column
                elif key in with_inputs([study.outcome], self.catalog):
                    self.stored[key].flaw = f"is in both {self.stored[key].table} and {column.table}"
        self.derived: dict[str, tuple[str, str | EventVariable]] = {}
        for name, definition in self.catalog.derived.items():
            if fold(name) not in self.stored:
                self.derived[fold(name)] = (name, definition)
            elif name in study.derived and not (self.queue and fold(name) == fold(study.outcome)):
                self.refuse(name, "is both a column and a name under `derived`", "Choose another name.")
        self._index_alias = study.index_date if INDEX_DATE not in self.stored | self.derived else None
        for text in named_in(study):
            self.key_of(text)
        sources = [source for table in catalog.sources().values() for source in table.tree]
        self._mentioned = mentioned(study, catalog) | {
            fold(name) for each in sources for name in selecting_columns(each)
        }
        self._codes: dict[str, EventCodes] = {}
        self._rules = Rules(study, self.catalog)
        self._computed: dict[str, Column | None] = {}
        self.follow_up: dict[str, FollowUp] = {}
        """For the derived columns with `follow_up` that have been computed."""
        self._under_way: list[str] = []

    def is_yet_to_come(self, key: str) -> bool:
        """Whether an outcome that is in no table awaits a chart review, and is not just misspelt."""
        if key in self.stored or key in self.derived or key == fold(self.catalog.id or "") or self.catalog.labels:
            return False
        others = {*self.stored, *self.derived} - {*map(fold, self.study.surrogates)}
        return self.study.sampling == "queue" or not is_misspelt(key, others)

    def key_of(self, text: str) -> str:
        """The key of a column, or of a formula written in place of one."""
        key = self._resolved(text)
        text = text if key == fold(text) else self._index_alias or ""
        is_formula = [*map(fold, columns_in(text))] not in ([], [key]) or re.fullmatch(r"\d{4}-\d\d-\d\d", key)
        if key not in self.stored and key not in self.derived and is_formula:
            # wt82-71 is a misspelling of the column wt82_71, not wt82 less 71.
            is_column = key.replace("-", "_") in self.stored
            self.derived |= {} if is_column else {key: (text, text)}
        return key

    def _resolved(self, name: str) -> str:
        """`index_date` stands for the study's index date, unless it is a column."""
        return fold(self._index_alias or name) if fold(name) == INDEX_DATE else fold(name)

    @property
    def computed(self) -> list[str]:
        """The derived variables that have been asked for so far."""
        return list(self._computed)

    def name(self, key: str) -> str:
        return self.stored[key].name if key in self.stored else self.derived.get(key, (key,))[0]

    def table(self, key: str) -> str:
        return self.stored[key].table if key in self.stored else "derived"

    def rule(self, key: str) -> ColumnRule:
        """With codes and value labels spelled as the column holds them."""
        rule = self._rules.of(key, self.table(key))
        if not (book := key in self.stored and self.stored[key].codebook):
            return rule
        allowed = rule.allowed and [held for value in rule.allowed for held in book.meanings(value)]
        return rule.model_copy(
            update={"allowed": allowed, "reference": rule.reference and book.meanings(rule.reference)[0]}
        )

    def event_rule(self, table: str, role: str) -> ColumnRule:
        return self._rules.own(getattr(self.catalog.events[table], role) or "", table)

    def codes(self, table: str) -> EventCodes:
        if table not in self._codes:
            self._codes[table] = EventCodes(
                self.connection, self.manifest.events[table], self.event_rule(table, "code")
            )
        return self._codes[table]

    def direct_inputs(self, key: str) -> set[str]:
        definition = self.derived.get(key, ("", ""))[1]
        return set(map(self._resolved, columns_in(definition))) if isinstance(definition, str) else set()

    def lineage(self, key: str, stop_at: str | None = None) -> set[str]:
        """The column and all that formulas compute it from, short of `stop_at` and what is behind it."""
        found, waiting = {key}, [key]
        while waiting:
            inputs = self.direct_inputs(waiting.pop()) - found - {stop_at}
            found |= inputs
            waiting += inputs
        return found

    def is_mentioned(self, key: str) -> bool:
        return key in self._mentioned

    def calls(self, key: str, *functions: str) -> bool:
        """Whether one of these functions takes part in computing the column."""
        definitions = (self.derived.get(name, ("", ""))[1] for name in self.lineage(key))
        return any(
            re.search(rf"\b({'|'.join(functions)})\s*\(", text.lower()) for text in definitions if isinstance(text, str)
        )

    def has_row(self, table: str) -> Mask:
        reader = self._readers[table]
        return reader.get(reader.manifest.tables[table].origins) >= 0

    def event_variable(self, key: str) -> EventVariable | None:
        definition = self.derived.get(key, ("", ""))[1]
        return definition if isinstance(definition, EventVariable) else None

    def event_codes(self, key: str) -> set[tuple[str, int]]:
        """The table and number of each code that a derived column draws on."""
        table, events = self._events_named(variable.events) if (variable := self.event_variable(key)) else ("", None)
        found = self.codes(table).of_members(self.catalog.concept_sets[key]) if events else {}
        return {(table, code) for codes in found.values() for code in codes}

    def get(self, name: str) -> Column:
        key = self._resolved(name)
        if stored := self.stored.get(key):
            if stored.flaw:
                self.refuse(stored.name, stored.flaw, "Correct that, or leave the column out with `exclude`.")
            if stored.flaw or stored.slot is None:
                raise Unusable
            values = self._readers[stored.table].get(stored.slot)
            return Column(
                stored.kind,
                values,
                stored.levels,
                stored.is_mostly_distinct,
                stored.codebook,
                self.rule(key).comparable,
            )
        if key not in self.derived:
            self.refuse_unknown(name)
            raise Unusable
        if key in self._under_way:
            self.refuse(name, "is defined in terms of itself", "The index date cannot come from events within `days`.")
            raise Unusable
        if key not in self._computed:
            self._computed[key] = self._compute(key)
        if (column := self._computed[key]) is None:
            raise Unusable
        return column

    def index_days(self) -> NDArray[np.float64]:
        index = self.get(self.key_of(self.study.index_date or ""))
        if index.kind != "date":
            self.refuse(self.study.index_date, "the index date is not a date", "Name a date, or a column of them.")
            raise Unusable
        return np.floor(index.values)

    def refuse(self, column: str | None, rule: str, remedy: str = "") -> None:
        table = self.table(fold(column)) if column and fold(column) in self.stored else STUDY
        self.findings.add(Problem(table=table, column=column, rule=rule, remedy=remedy))

    def refuse_unknown(self, name: str, others: tuple[str, ...] = ()) -> None:
        if any(fold(name) == fold(problem.column or "") for problem in self.findings.problems):
            return
        labels_were_refused = self.catalog.labels and LABELS not in self._readers and self.findings.problems
        if labels_were_refused and fold(name) in with_inputs([self.study.outcome], self.catalog):
            return
        if fold(name) == fold(self.catalog.id or ""):
            return self.refuse(name, "is the id, and can be nothing else", "Use another column.")
        known = [*map(self.name, self.stored), *self.catalog.derived, *others]
        files = ", ".join(self._readers)
        self.refuse(name, f"there is no such column in {files}", did_you_mean(name, known) or "Check its name.")

    def report(self, key: str, patients: Mask | NDArray[Any], rule: str, remedy: str) -> None:
        """A problem at these patients' rows: in the column's own table if it has them all."""
        for table in (self.table(key), next(iter(self.manifest.tables))):
            if reader := self._readers.get(table):
                stored = reader.manifest.tables[table]
                origins = reader.get(stored.origins)
                if (origins[patients] >= 0).all():
                    about = {"column": self.name(key), "rule": rule, "remedy": remedy}
                    for problem in problems_at(stored.files, origins, patients, **about):
                        self.findings.add(problem)
                    return

    def _compute(self, key: str) -> Column | None:
        name, definition = self.derived[key]
        self._under_way.append(key)
        try:
            if isinstance(definition, str):
                column = evaluate(
                    parse_expression(definition), self.get, self.manifest.patients, partial(self.warn, key)
                )
            else:
                column = self._from_events(key, definition)
        except InputError as error:
            self.refuse(name, str(error))
            return None
        except Unusable:
            return None
        finally:
            self._under_way.pop()
        rule = self._rules.own(key)
        if column.kind == "date" and rule.missing:
            cells = Cells(pa.array(column.values.astype("datetime64[D]"), from_pandas=True), rule, Conventions())
            column = Column("date", cells.dates()[0])
        elif column.kind == "number" and (rule.missing or rule.replace or rule.kind == "category"):
            cells = Cells(pa.array(column.values), rule, Conventions("."))
            column = as_category([cells]) if rule.kind == "category" else Column("number", cells.numbers()[0])
        else:
            return column
        self.findings.match("derived", key, cells.matched)
        return column

    def warn(self, key: str, kind: NoticeKind, complaint: str) -> None:
        """A preset's own definitions are no concern of the study's author."""
        name = self.name(key)
        if name in self.study.derived or name not in self.catalog.derived:
            self.findings.warn(kind, name, f"In {name!r}, {complaint}")

    def _events_named(self, name: str) -> tuple[str, StoredEvents | None]:
        table = next((table for table in self.catalog.events if fold(table) == fold(name)), "")
        return table, self.manifest.events.get(table)

    def _from_events(self, key: str, variable: EventVariable) -> Column:
        table, events = self._events_named(variable.events)
        if not table:
            hint = did_you_mean(variable.events, self.catalog.events)
            self.refuse(self.name(key), f"there is no event table {variable.events!r}", hint)
        if events is None:
            raise Unusable
        column, followed = from_events(self, key, table, variable)
        self.follow_up |= {key: followed} if followed else {}
        return column
