"""Warns when the wrong patients may count as labeled or as unlabeled."""

import numpy as np

from sslr.arrays import Mask
from tasks.sources.catalog import LABELS
from tasks.validate.cohort import Cohort


def warn_if_all_are_labeled(cohort: Cohort, labeled: Mask) -> None:
    """Subgroups and masking make their own unlabeled patients, and an outcome from events is known for all."""
    variables, study = cohort.variables, cohort.variables.study
    lineage = variables.lineage(cohort.outcome_key, stop_at=cohort.index_key)
    # Coalesce and missing() are how a study says that an empty cell is an answer.
    is_meant = study.subgroups or study.masking or any(map(variables.event_variable, lineage))
    if labeled.all() and not is_meant and not variables.calls(cohort.outcome_key, "coalesce", "present", "missing"):
        variables.findings.warn(
            "all-labeled",
            "",
            f"Every patient has a value of {variables.name(cohort.outcome_key)!r}, so nobody is unlabeled. If 0 can "
            "mean not reviewed, as with a checkbox, write the outcome as when(reviewed == 1, value).",
        )


def warn_of_missing_dates(cohort: Cohort, labeled: Mask) -> None:
    """An event that never happened has no date, which does not make its outcome unknown."""
    variables = cohort.variables
    inputs = [key for key in variables.lineage(cohort.outcome_key) if not variables.direct_inputs(key)]
    if cohort.outcome_key in inputs:
        return
    columns = {key: cohort.column(key) for key in sorted(inputs)}
    dates = [key for key, column in columns.items() if column.kind == "date"]
    has_the_rest = ~labeled
    for key in columns.keys() - dates:
        has_the_rest &= ~np.isnan(columns[key].values)
    for key in dates:
        lacking = has_the_rest & np.isnan(columns[key].values)
        if variables.table(key) == LABELS:
            lacking &= variables.has_row(LABELS)[cohort.members]
        if lacking.any():
            variables.findings.warn(
                "missing-date",
                variables.name(key),
                f"{lacking.sum()} patients count as unlabeled only because {variables.name(key)!r} is empty. If that "
                "means that it never happened, give them an outcome, as in coalesce(died_on - started <= 30, 0).",
            )
