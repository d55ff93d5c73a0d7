"""Looks for implausible values in every column that the study uses, and in what it is computed from."""

from contextlib import suppress

import numpy as np

from schemas.findings import Unusable
from tasks.sources.parsing.columns import Column
from tasks.validate.long_tail import LONG_TAIL, has_long_tail
from tasks.variables.cohort import Cohort
from tasks.variables.definitions import inputs_first
from tasks.variables.implausible import Suspects, ValueCounts, suspects_among_dates, suspects_among_numbers
from tasks.variables.plausibility import count_dates, not_vouched_for, warn_of_event_values, warn_of_suspects

# The year 2049.
_FAR_AHEAD = 28_855


class ValueCheck:
    """A fault is reported once, in the column where it starts."""

    def __init__(self, cohort: Cohort) -> None:
        self._cohort, self._definitions, self._findings = cohort, cohort.definitions, cohort.findings
        self._is_suspect: dict[str, bool] = {}

    def add(self, key: str, is_central: bool = False, surveyed: Suspects | None = None) -> None:
        """Check a variable and its inputs. A column of numbers that has been `surveyed` is not read.

        A central variable is the outcome or an exposure, which get the closest look.
        """
        for each in inputs_first(key, lambda later: sorted(self._definitions.inputs(later)), self._is_suspect):
            self._is_suspect[each] = any(self._is_suspect.get(earlier) for earlier in self._definitions.inputs(each))
            if not self._is_suspect[each]:
                with suppress(Unusable):
                    at_hand = surveyed if each == key else None
                    self._is_suspect[each] = self._in_events(each) or self._in_column(each, is_central, at_hand)

    def add_tail_of(self, key: str) -> None:
        """Check the tail of an exposure that has been added, unless a fault in its values may be the cause."""
        with suppress(Unusable):
            column = self._cohort.column(key)
            if column.kind == "number" and not self._is_suspect[key] and has_long_tail(column.values):
                name = self._definitions.name(key)
                self._findings.warn("long-tail", name, LONG_TAIL.format(name=name))

    def add_conditions(self) -> None:
        """Check the stored columns that only the cohort's conditions use."""
        definitions = self._definitions
        for condition in definitions.study.cohort:
            stored = definitions.lineage(definitions.key_of(condition)) & definitions.stored.keys()
            for key in sorted(stored - self._is_suspect.keys()):
                with suppress(Unusable):
                    self._is_suspect[key] = self._in_column(key, may_be_open_ended=True)

    def add_event_dates(self) -> None:
        """Check the dates of every event table."""
        for name, events in self._cohort.store.events.items():
            codes = suspects_among_dates(count_dates(events)).codes
            column = f"{name}.{events.settings.date}"
            warn_of_suspects(Suspects(codes), f"The column {column!r}", column, self._findings, is_date=True)

    def _in_events(self, key: str) -> bool:
        """Check the events behind a mean, which would hide a code among the values."""
        variable = self._definitions.event_variable(key)
        if variable is None or variable.take != "mean" or variable.units:
            return False
        codes = self._cohort.store.event_codes(key)
        table = next((table for table, _ in codes), None)
        if table is None or table in self._definitions.catalog.date_valued:
            return False
        events, names = self._cohort.store.events[table], {code: repr(self._definitions.name(key)) for _, code in codes}
        return warn_of_event_values(events, names, self._findings)

    def _in_column(
        self, key: str, is_central: bool = False, found: Suspects | None = None, may_be_open_ended: bool = False
    ) -> bool:
        definitions, is_date = self._definitions, False
        if key in definitions.catalog.on_request and key in definitions.derived:
            return False
        if found is None:
            column = self._cohort.column(key)
            is_date = column.kind == "date"
            found = self._suspects_in(key, column, is_central, may_be_open_ended)
        variable = definitions.event_variable(key)
        if variable and not variable.takes_values and not is_date:
            found = Suspects(outliers=found.outliers)
        name = definitions.name(key)
        return warn_of_suspects(found, f"The column {name!r}", name, self._findings, is_date)

    def _suspects_in(self, key: str, column: Column, is_central: bool, may_be_open_ended: bool) -> Suspects:
        if column.kind == "number":
            seen = ValueCounts.of(column.values)
            return not_vouched_for(suspects_among_numbers(seen, is_central), seen, self._definitions.rule(key))
        if column.kind != "date":
            return Suspects()
        found = suspects_among_dates(ValueCounts.of(np.floor(column.values)))
        # A date far ahead marks an open end, which compares as it should.
        return Suspects([day for day in found.codes if day < _FAR_AHEAD]) if may_be_open_ended else found
