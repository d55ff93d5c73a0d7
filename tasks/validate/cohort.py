"""The patients who meet the study's conditions, and checks of columns among them."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from schemas.dataset import CohortStep
from schemas.study.variables import END_OF_FOLLOW_UP
from schemas.table_rules import Rule, required, value_rules, violations
from sslr.arrays import Keys
from tasks.sources.catalog import LABELS
from tasks.sources.parsing.columns import Column
from tasks.variables.lookup import Unusable, Variables


class Cohort:
    def __init__(self, variables: Variables) -> None:
        self.variables, self._study = variables, variables.study
        count = variables.manifest.patients
        self.members = np.arange(count)
        self.steps = [CohortStep(description="Patients in the records", removed=0, remaining=count)]
        self.outcome_key = variables.key_of(self._study.outcome)
        self.index_key = variables.key_of(self._study.index_date) if self._study.index_date else None
        self.is_settled = True
        """False if a condition could not be applied; a missing value may then be no problem."""
        self._checked: set[str] = set()
        self._apply_conditions()

    @cached_property
    def clusters(self) -> Keys | None:
        """Each member's cluster key; 0 where it is missing."""
        slot = self.variables.manifest.clusters
        return None if slot is None else self.variables.records.get(slot)[self.members]

    @cached_property
    def keys(self) -> Keys:
        assert self.variables.manifest.keys is not None
        return self.variables.records.get(self.variables.manifest.keys)[self.members]

    def column(self, name: str) -> Column:
        """The members' values, checked against the column's rules."""
        key = self.variables.key_of(name)
        column = self.variables.get(name)
        if len(self.members) < len(column.values):
            column = column.take(self.members)
        if key not in self._checked and column.kind != "text":
            self._checked.add(key)
            levels = column.levels if column.kind == "category" else None
            self.check(key, column.values, value_rules(self.variables.rule(key), levels))
        return column

    def check_unseen(self, key: str) -> None:
        if key not in self._checked:
            with suppress(Unusable):
                self.column(key)

    def check(self, key: str, values: np.ndarray, rules: list[Rule]) -> None:
        for rule, positions in violations(values, rules) if rules and self.is_settled else []:
            self.variables.report(key, self.members[positions], rule.broken, rule.remedy)

    def require(self, key: str, values: np.ndarray, role: str) -> None:
        name, findings = self.variables.name(key), self.variables.findings
        # Unreadable entries are stored as missing, and are reported already.
        if name in findings.unreadable:
            return
        inside = name if name.isidentifier() or name == self.variables.derived.get(key, ("", ""))[1] else f"`{name}`"
        remedy = f"Fill it in, or leave these patients out by adding present({inside}) to `cohort`."
        self.check(key, values, [required(f"the {role} is missing", remedy)])

    def depends_on_labels(self, key: str) -> bool:
        lineage = self.variables.lineage(key)
        return self.outcome_key in lineage or any(self.variables.table(name) == LABELS for name in lineage)

    def refuse_if_labeled_only(self, key: str, role: str) -> None:
        if self.depends_on_labels(key):
            rule = f"{role} cannot come from the outcome or the table of labels"
            self.variables.refuse(self.variables.name(key), rule, "It must be known for unlabeled patients too.")
            raise Unusable

    def _apply_conditions(self) -> None:
        variables, index = self.variables, self.index_key
        try:
            if index:
                self.refuse_if_labeled_only(index, "the index date")
                days = variables.index_days()
                if any(map(variables.event_variable, variables.lineage(index))):
                    self._keep(~np.isnan(days), "Has an index event", "no index event")
        except Unusable:
            index = None
        for condition in self._study.cohort:
            try:
                meets = self._meets(condition)
                self._set_apart_the_unobserved(condition, meets)
                self._keep(meets, condition, f"does not meet {condition}")
            except Unusable:
                self.is_settled = False
        if not len(self.members):
            last = next(step for step in self.steps if not step.remaining).description
            variables.refuse(None, f"no patient is left after the step {last!r}", "Check `cohort` and `index_date`.")
            variables.findings.raise_problems(self._study.accept)
        if index:
            self.require(index, days[self.members], "index date")
            if outside := np.count_nonzero(self._is_unobserved[self.members]):
                text = (
                    f"{outside} patients have an index date outside any observation period, so their events may be "
                    "unrecorded. Leave them out with observation_end >= index_date under `cohort`."
                )
                variables.findings.warn("unobserved", "", text)

    @cached_property
    def _is_unobserved(self) -> np.ndarray:
        variables = self.variables
        with suppress(Unusable):
            if END_OF_FOLLOW_UP in variables.catalog.checked and END_OF_FOLLOW_UP in variables.derived:
                ends, days = variables.get(END_OF_FOLLOW_UP).values, variables.index_days()
                return ~(ends >= days) & ~np.isnan(days)
        return np.zeros(variables.manifest.patients, bool)

    def _set_apart_the_unobserved(self, condition: str, meets: np.ndarray) -> None:
        """They fail a condition on the time observed for another reason than the others do."""
        if END_OF_FOLLOW_UP in self.variables.lineage(self.variables.key_of(condition)):
            outside = self._is_unobserved[self.members]
            if outside.any() and not meets[self.members][outside].any():
                description, reason = (
                    "Index date within an observation period",
                    "index date outside any observation period",
                )
                self._keep(~self._is_unobserved, description, reason)

    def _meets(self, condition: str) -> np.ndarray:
        variables = self.variables
        key = variables.key_of(condition)
        self.refuse_if_labeled_only(key, "a cohort condition")
        column = variables.get(key)
        values = column.values[self.members]
        if column.kind != "number" or not np.isin(values[np.isfinite(values)], (0, 1)).all():
            variables.refuse(condition, "a cohort condition must be true or false", "Write one such as age >= 18.")
            raise Unusable
        is_explained = END_OF_FOLLOW_UP in variables.lineage(key) and self._is_unobserved[self.members]
        if unknown := np.count_nonzero(~np.isfinite(values) & ~np.asarray(is_explained)):
            text = (
                f"{unknown} patients were left out because it is unknown whether {condition}. If that is meant, put a "
                "condition with present() before it."
            )
            variables.findings.warn("left-out-rows", condition, text)
        return column.values == 1

    def _keep(self, kept: np.ndarray, description: str, reason: str) -> None:
        before, self.members = len(self.members), self.members[kept[self.members]]
        removed = before - len(self.members)
        self.steps.append(CohortStep(description=description, removed=removed, remaining=len(self.members)))
        self.variables.findings.drop_rows(next(iter(self.variables.manifest.tables)), removed, reason)
