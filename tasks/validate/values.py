"""Looks for implausible values in every column that the study uses, and in what it is computed from."""

from contextlib import suppress

import numpy as np

from tasks.validate.cohort import Cohort
from tasks.variables.implausible import Suspects, Tally, suspects_among_dates, suspects_among_numbers
from tasks.variables.lookup import Unusable
from tasks.variables.plausibility import not_allowed_for, tally_of_dates, warn_of_event_values, warn_of_suspects

# The year 2049.
_FAR_AHEAD = 28_855


class ValueCheck:
    """A fault is reported once, in the column where it starts."""

    def __init__(self, cohort: Cohort) -> None:
        self._cohort, self._variables = cohort, cohort.variables
        self._is_suspect: dict[str, bool] = {}

    def add(self, key: str, is_central: bool = False, values: np.ndarray | None = None) -> bool:
        """Whether the column is suspect. `values` spare reading a column of numbers again."""
        if key not in self._is_suspect:
            self._is_suspect[key] = False
            with suppress(Unusable):
                inputs = [self.add(name, is_central) for name in sorted(self._variables.direct_inputs(key))]
                self._is_suspect[key] = any(inputs) or self._in_events(key) or self._in_column(key, is_central, values)
        return self._is_suspect[key]

    def add_conditions(self) -> None:
        """A date far ahead marks an open end, which compares as it should."""
        variables = self._variables
        for condition in variables.study.cohort:
            for key in sorted(
                variables.lineage(variables.key_of(condition)) & variables.stored.keys() - self._is_suspect.keys()
            ):
                with suppress(Unusable):
                    self._is_suspect[key] = self._in_column(key, False, None, may_be_open_ended=True)

    def add_event_dates(self) -> None:
        variables = self._variables
        for name, events in variables.manifest.events.items():
            codes = suspects_among_dates(tally_of_dates(variables.connection, events)).codes
            column = f"{name}.{variables.catalog.events[name].date}"
            warn_of_suspects(Suspects(codes), f"The column {column!r}", column, variables.findings, is_date=True)

    def _in_events(self, key: str) -> bool:
        """A mean would hide a code among the values."""
        variables, variable = self._variables, self._variables.event_variable(key)
        codes = variables.event_codes(key) if variable and variable.take == "mean" and not variable.units else set()
        table = next((table for table, _ in codes), None)
        if table is None or table in variables.catalog.date_valued:
            return False
        names, rule = {code: repr(variables.name(key)) for _, code in codes}, variables.event_rule(table, "value")
        return warn_of_event_values(
            variables.connection, variables.manifest.events[table], table, names, rule, variables.findings
        )

    def _in_column(
        self, key: str, is_central: bool, values: np.ndarray | None, may_be_open_ended: bool = False
    ) -> bool:
        variables, kind = self._variables, "number"
        if key in variables.catalog.on_request and key in variables.derived:
            return False
        if values is None:
            column = self._cohort.column(key)
            kind, values = column.kind, column.values
        if kind == "number":
            tally, variable = Tally.of(values), variables.event_variable(key)
            found = not_allowed_for(suspects_among_numbers(tally, is_central), tally, variables.rule(key))
            if variable and not variable.takes_values:
                found = Suspects(outliers=found.outliers)
        elif kind == "date":
            found = suspects_among_dates(Tally.of(np.floor(values)))
            if may_be_open_ended:
                found = Suspects([day for day in found.codes if day < _FAR_AHEAD])
        else:
            return False
        name = variables.name(key)
        return warn_of_suspects(found, f"The column {name!r}", name, variables.findings, kind == "date")
