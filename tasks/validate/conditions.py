"""Applies the study's conditions one after another, and counts the patients whom each removes."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from schemas.dataset import CohortStep
from schemas.findings import Problem, Unusable
from schemas.notices import COUNT
from schemas.study.variables import END_OF_FOLLOW_UP
from sslr.arrays import Floats, Mask
from tasks.variables.cohort import Cohort
from tasks.variables.definitions import STUDY


def apply_conditions(everyone: Cohort) -> tuple[Cohort, list[CohortStep]]:
    """Narrow all patients down to the study's cohort. If nobody is left, raise the problems so far."""
    sieve = _Sieve(everyone)
    index_days = sieve.keep_those_with_an_index_event()
    is_final = True
    for condition in everyone.study.cohort:
        try:
            sieve.keep_those_who_meet(condition)
        except Unusable:
            is_final = False
    cohort = replace(everyone, members=sieve.members, is_final=is_final)
    if not len(cohort):
        emptying = next(step for step in sieve.steps if not step.remaining)
        rule = f"no patient is left after the step {emptying.description!r}"
        cohort.findings.add(Problem(table=STUDY, rule=rule, remedy="Check `cohort` and `index_date`."))
        cohort.findings.raise_problems(cohort.study.accept)
    if index_days is not None:
        cohort.require_values(cohort.definitions.index_key or "", index_days[cohort.members], "index date")
        if unobserved := np.count_nonzero(sieve.is_unobserved[cohort.members]):
            text = (
                f"{COUNT} patients have an index date outside any observation period, so their events may be "
                "unrecorded. Leave them out with observation_end >= index_date under `cohort`."
            )
            cohort.findings.warn("unobserved", "", text, unobserved)
    return cohort, sieve.steps


class _Sieve:
    def __init__(self, everyone: Cohort) -> None:
        self._everyone, self._definitions, self._store = everyone, everyone.definitions, everyone.store
        self.members = everyone.members
        self.steps = [CohortStep(description="Patients in the records", removed=0, remaining=len(everyone))]

    @cached_property
    def is_unobserved(self) -> Mask:
        """For all patients: whether the index date lies outside any of a preset's observation periods."""
        if END_OF_FOLLOW_UP in self._definitions.catalog.checked and END_OF_FOLLOW_UP in self._definitions.derived:
            with suppress(Unusable):
                ends, days = self._store.get(END_OF_FOLLOW_UP).values, self._store.index_days()
                return ~(ends >= days) & ~np.isnan(days)
        return np.zeros(len(self._everyone), bool)

    def keep_those_with_an_index_event(self) -> Floats | None:
        """Apply an index date that comes from events. Return all patients' index dates, if they can be had."""
        key = self._definitions.index_key
        if key is None:
            return None
        try:
            self._everyone.require_known_for_everyone(key, "the index date")
            days = self._store.index_days()
        except Unusable:
            return None
        if any(map(self._definitions.event_variable, self._definitions.lineage(key))):
            self._keep(~np.isnan(days), "Has an index event", "no index event")
        return days

    def keep_those_who_meet(self, condition: str) -> None:
        """Apply one condition. A patient for whom it is unknown does not meet it."""
        key = self._definitions.key_of(condition)
        values = self._truth_values(condition)
        is_unknown = ~np.isfinite(values)
        meets = values == 1
        is_about_observation = END_OF_FOLLOW_UP in self._definitions.lineage(key)
        if is_about_observation:
            is_unknown &= ~self.is_unobserved
        if unknown := np.count_nonzero(is_unknown[self.members]):
            text = (
                f"{COUNT} patients were left out because it is unknown whether {condition}. If that is meant, put a "
                "condition with present() before it."
            )
            self._everyone.findings.warn("left-out-rows", condition, text, unknown)
        if is_about_observation:
            self._set_apart_the_unobserved(meets)
        self._keep(meets, condition, f"does not meet {condition}")

    def _truth_values(self, condition: str) -> Floats:
        key = self._definitions.key_of(condition)
        # Choosing patients by their outcome would bias the result. Asking that they have one does not.
        asks_for_a_value = key.startswith("present(") and len(self._definitions.inputs(key)) == 1
        # Nor may a condition ask for an outcome that needs follow-up, since that would keep only those who stayed.
        asks_for_a_value = asks_for_a_value and self._definitions.horizon(key) is None
        self._everyone.require_known_for_everyone(key, "a cohort condition", may_use_outcome=asks_for_a_value)
        column = self._store.get(condition)
        values = column.values[self.members]
        if column.kind != "number" or not np.isin(values[np.isfinite(values)], (0, 1)).all():
            self._everyone.refuse(key, "a cohort condition must be true or false", "Write one such as age >= 18.")
            raise Unusable
        return column.values

    def _set_apart_the_unobserved(self, meets: Mask) -> None:
        """Give them a step of their own: they fail a condition on the time observed for another reason."""
        unobserved = self.members[self.is_unobserved[self.members]]
        if len(unobserved) and not meets[unobserved].any():
            description = "Index date within an observation period"
            self._keep(~self.is_unobserved, description, "index date outside any observation period")

    def _keep(self, kept: Mask, description: str, reason: str) -> None:
        removed = int(np.count_nonzero(~kept[self.members]))
        self.members = self.members[kept[self.members]]
        self.steps.append(CohortStep(description=description, removed=removed, remaining=len(self.members)))
        self._everyone.findings.drop_rows(self._everyone.records.main_table, removed, reason)
