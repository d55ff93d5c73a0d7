"""Warns when the wrong patients may count as labeled or as unlabeled, and when an outcome ignores its time."""

import numpy as np

from schemas.notices import COUNT
from sslr.arrays import Floats, Mask
from tasks.sources.catalog import LABELS
from tasks.validate.times_beside import is_named_like_a_time, time_of
from tasks.variables.cohort import Cohort


def warn_if_all_are_labeled(cohort: Cohort, labeled: Mask) -> None:
    """Warn if every patient has all that the charts give, unless the study gives a sign of meaning that."""
    definitions, study = cohort.definitions, cohort.study
    key = definitions.key_of(study.from_charts[-1])
    makes_its_own_unlabeled = study.subgroups or study.masking
    is_from_events = any(map(definitions.event_variable, definitions.lineage(key, stop_at=definitions.index_key)))
    is_from_events = is_from_events or definitions.horizon(key) is not None
    takes_empty_as_an_answer = definitions.calls(key, "coalesce", "present", "missing")
    if labeled.all() and not (makes_its_own_unlabeled or is_from_events or takes_empty_as_an_answer):
        text = (
            f"Every patient has a value of {definitions.name(key)!r}, so nobody is unlabeled. If 0 can "
            "mean not reviewed, as with a checkbox, write it as when(reviewed == 1, value)."
        )
        cohort.findings.warn("all-labeled", "", text)


def warn_of_missing_dates(cohort: Cohort, key: str, labeled: Mask) -> None:
    """Warn if this variable is missing only for want of a date: an event that never happened has none."""
    definitions = cohort.definitions
    if not definitions.inputs(key) or definitions.horizon(key) is not None:
        return
    columns = {each: cohort.column(each) for each in sorted(definitions.lineage(key)) if not definitions.inputs(each)}
    dates = [each for each, column in columns.items() if column.kind == "date"]
    has_the_rest = ~labeled
    for each in columns.keys() - dates:
        has_the_rest &= ~np.isnan(columns[each].values)
    for date in dates:
        lacking = has_the_rest & np.isnan(columns[date].values)
        if definitions.table(date) == LABELS:
            lacking &= cohort.records.has_row(LABELS)[cohort.members]
        if lacking.any():
            name = definitions.name(date)
            text = (
                f"{COUNT} patients count as unlabeled only because {name!r} is empty. If that "
                "means that it never happened, and they were followed long enough to know, give them a value, as in "
                "coalesce(died_on - started <= 30, 0)."
            )
            cohort.findings.warn("missing-date", name, text, lacking.sum())


def warn_of_a_time_beside(cohort: Cohort, outcome: Floats) -> None:
    """Warn if the outcome is 0 or 1, and a column that the study does not vouch for looks like its time."""
    definitions, key = cohort.definitions, cohort.outcome_key
    if definitions.horizon(key) is not None or any(map(definitions.event_variable, definitions.lineage(key))):
        return
    # A formula that uses the time has allowed for it.
    vouched_for = {*map(definitions.key_of, [*cohort.study.include, *cohort.study.exposure]), *definitions.lineage(key)}
    columns = {
        each: column
        for each, column in {**definitions.stored, **cohort.records.manifest.unused}.items()
        if column.slot and column.kind == "number" and each not in vouched_for and is_named_like_a_time(each)
    }
    found = time_of(outcome, {each: cohort.records.values(column)[cohort.members] for each, column in columns.items()})
    if found:
        status, time = definitions.name(key), columns[found].name
        text = (
            f"The outcome {status!r} is 0 or 1, and {time!r} looks like its time. Patients who were followed for less "
            "long then seem safer than they are. Define the outcome under `derived`, as in "
            f"{{status: {status}, time: {time}, horizon: ...}}, with the horizon in the unit of the times."
        )
        cohort.findings.warn("unequal-follow-up", status, text)
