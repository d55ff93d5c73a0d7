"""Checks of whole event tables."""

import numpy as np

from schemas.study.variables import EventVariable
from sslr.arrays import Mask
from tasks.sources.parsing.assumptions import warn_of_assumptions
from tasks.validate.leaks import is_for_labeled_only
from tasks.variables.cohort import Cohort
from tasks.variables.events import Events


def warn_of_events_for_labeled_only(cohort: Cohort, labeled: Mask) -> None:
    """Warn of each table that makes features, and has no events for unlabeled patients."""
    for name, events in cohort.store.events.items():
        if not events.settings.statistics:
            continue
        recorded = np.zeros(cohort.records.patients, bool)
        recorded[events.patients()] = True
        if is_for_labeled_only(recorded[cohort.members], labeled):
            text = (
                f"The table {name} has events for labeled patients only, so its features mean something "
                "else for the unlabeled. Export it for all patients, or set its `features` to []."
            )
            cohort.findings.warn("labeled-only", name, text)


def warn_of_days_in_utc(cohort: Cohort) -> None:
    """Warn of a table without a time zone if, somewhere in the world, an event would fall into another window."""
    definitions = cohort.definitions
    in_use = list(filter(None, map(definitions.event_variable, cohort.store.computed)))
    for name, events in cohort.store.events.items():
        if not events.stored.is_in_utc:
            continue
        derived = [variable for variable in in_use if definitions.event_table(variable) == name]
        if _has_events_at_an_edge(cohort, events, derived) or any(each.take.endswith("_date") for each in derived):
            warn_of_assumptions({"days in UTC"}, f"{name}.{events.settings.date}", cohort.findings)


def _has_events_at_an_edge(cohort: Cohort, events: Events, derived: list[EventVariable]) -> bool:
    edges = []
    if events.settings.statistics:
        edges += [0, *(-window for window in events.settings.windows)]
    for variable in derived:
        if variable.days:
            edges += [variable.days[0], variable.days[1] + 1]
    days = np.full(cohort.records.patients, np.nan)
    days[cohort.members] = cohort.store.index_days()[cohort.members]
    found = events.query(
        "SELECT 1 FROM events JOIN patients USING (patient) "
        "WHERE list_contains($1::DOUBLE[], floor(time - day + 0.5)) AND time - floor(time) <> 0.5 LIMIT 1",
        [edges],
        day=days,
    )
    return len(found) > 0
