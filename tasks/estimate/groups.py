"""The labeled patients by exposure group: counts, crude means, and the adjusted means and ratios."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from schemas.analysis import Comparison, ExposureGroup
from schemas.dataset import Dataset
from sslr.arrays import Mask
from tasks.estimate.answers import Answer
from tasks.estimate.questions import Question

Group = Literal["all", "exposed", "unexposed"]


def exposure_groups(dataset: Dataset, question: Question) -> dict[Group, Mask]:
    """For a level of a category, the unexposed are those of the reference level."""
    table, exposure = question.cohort.rows.dense, dataset.exposures[question.columns[0]]
    if not exposure.binary:
        return {"all": np.ones(len(table), bool)}
    levels = [at for at, feature in enumerate(dataset.features) if feature.source == exposure.source]
    return {"exposed": table[:, question.columns[0]] == 1, "unexposed": table[:, levels].sum(axis=1) == 0}


def group_rows(dataset: Dataset, answer: Answer, has_events: bool) -> Iterator[ExposureGroup]:
    question, cohort = answer.question, answer.question.cohort
    for group, members in exposure_groups(dataset, question).items():
        adjusted = getattr(answer.main.means, group, None)
        yield ExposureGroup(
            exposure=question.exposure,
            subgroup=question.subgroup,
            group=group,
            labeled=int(members.sum()),
            events=int(cohort.outcome[members].sum()) if has_events else None,
            crude=np.average(cohort.outcome[members], weights=cohort.weights[members]) if members.any() else None,
            **({"adjusted": adjusted.estimate, "ci_low": adjusted.low, "ci_high": adjusted.high} if adjusted else {}),
        )


def comparison_row(dataset: Dataset, answer: Answer) -> Comparison:
    question, cohort = answer.question, answer.question.cohort
    members = np.any(list(exposure_groups(dataset, question).values()), axis=0)
    exposure, found = cohort.rows.dense[members, question.columns[0]], {}
    if len(exposure) and np.ptp(exposure):
        spread = np.cov(exposure, cohort.outcome[members], aweights=cohort.weights[members], ddof=0)
        found["crude_difference"] = spread[0, 1] / spread[0, 0]
    for name in ("risk_ratio", "odds_ratio"):
        if ratio := getattr(answer.main.means, name, None):
            found |= {name: ratio.estimate, f"{name}_ci_low": ratio.low, f"{name}_ci_high": ratio.high}
    return Comparison(exposure=question.exposure, subgroup=question.subgroup, **found)
