"""The labeled patients by exposure group: counts, crude means, and the adjusted means and ratios."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from schemas.analysis import Comparison, ExposureGroup
from schemas.layout import Layout
from sslr.arrays import Mask
from tasks.estimate.answers import Answer
from tasks.estimate.questions import Question

Group = Literal["all", "exposed", "unexposed"]


def exposure_groups(layout: Layout, question: Question) -> dict[Group, Mask]:
    """Divide the labeled patients by a 0/1 exposure. For a level of a category, the unexposed are the reference."""
    cohort, exposure = question.cohort, question.exposure
    if not exposure.feature.binary:
        return {"all": np.ones(len(cohort), bool)}
    levels = layout.made_from(exposure.variable.name)
    at_any_level = np.any([cohort.values(level) for level in levels], axis=0)
    return {"exposed": question.exposure_values == 1, "unexposed": ~at_any_level}


def group_rows(layout: Layout, answer: Answer) -> Iterator[ExposureGroup]:
    """Describe the outcome in each group of the exposure."""
    question = answer.question
    outcome, weights = question.outcome_values, question.cohort.weights
    for group, members in exposure_groups(layout, question).items():
        row = ExposureGroup(
            **dict(question.key),
            group=group,
            labeled=int(members.sum()),
            events=int(outcome[members].sum()) if question.outcome.feature.binary else None,
            crude=np.average(outcome[members], weights=weights[members]) if members.any() else None,
        )
        if adjusted := getattr(answer.main.means, group, None):
            row = row.model_copy(
                update={"adjusted": adjusted.estimate, "ci_low": adjusted.low, "ci_high": adjusted.high}
            )
        yield row


def comparison_row(layout: Layout, answer: Answer) -> Comparison:
    """Compare the exposure's groups without adjustment, and by the adjusted ratios."""
    question = answer.question
    members = np.any(list(exposure_groups(layout, question).values()), axis=0)
    exposure = question.exposure_values[members]
    found: dict[str, Any] = {}
    if len(exposure) and np.ptp(exposure):
        spread = np.cov(exposure, question.outcome_values[members], aweights=question.cohort.weights[members], ddof=0)
        found["crude_difference"] = spread[0, 1] / spread[0, 0]
    for name in ("risk_ratio", "odds_ratio"):
        if ratio := getattr(answer.main.means, name, None):
            found |= {name: ratio.estimate, f"{name}_ci_low": ratio.low, f"{name}_ci_high": ratio.high}
    return Comparison(**dict(question.key), **found)
