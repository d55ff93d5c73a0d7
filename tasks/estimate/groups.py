"""The labeled patients by exposure group: counts, crude means, and the adjusted means, ratios and curves."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from schemas.analysis import Comparison, CountedPoint, ExposureGroup
from schemas.layout import Layout
from sslr.arrays import Mask
from sslr.inference.risks import Interval
from tasks.estimate.answers import Answer
from tasks.estimate.questions import Question
from tasks.estimate.timed import curve_points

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
            events=int(question.cohort.values(question.outcome)[members].sum())
            if question.outcome.feature.binary
            else None,
            crude=np.average(outcome[members], weights=weights[members]) if members.any() else None,
        )
        if adjusted := getattr(answer.main.means, group, None):
            row = row.model_copy(
                update={"adjusted": adjusted.estimate, "ci_low": adjusted.low, "ci_high": adjusted.high}
            )
        if answer.main.over_time and (time := getattr(answer.main.over_time.event_free_means, group, None)):
            row = row.model_copy(update={"event_free_time": time.estimate})
        yield row


def curve_rows(layout: Layout, answer: Answer) -> Iterator[CountedPoint]:
    """Give both groups' risks over time, for a timed event and a 0/1 exposure."""
    main, groups = answer.main, exposure_groups(layout, answer.question)
    if main.over_time and main.means and "exposed" in groups:
        yield from curve_points(answer.question, groups["exposed"], groups["unexposed"], main.over_time, main.means)


def comparison_row(layout: Layout, answer: Answer, level: float) -> Comparison:
    """Compare the exposure's groups without adjustment, and by the adjusted ratios."""
    question = answer.question
    members = np.any(list(exposure_groups(layout, question).values()), axis=0)
    exposure = question.exposure_values[members]
    found: dict[str, Any] = {}
    if len(exposure) and np.ptp(exposure):
        spread = np.cov(exposure, question.outcome_values[members], aweights=question.cohort.weights[members], ddof=0)
        found["crude_difference"] = spread[0, 1] / spread[0, 0]
    intervals = {name: getattr(answer.main.means, name, None) for name in ("risk_ratio", "odds_ratio")}
    if timed := answer.main.over_time:
        intervals["rate_ratio"] = timed.rate_ratio
        if (time := timed.event_free_time) and time.estimate is not None and (ends := time.conf_int(level)):
            intervals["event_free_time"] = Interval(time.estimate, *ends)
    for name, interval in intervals.items():
        if interval:
            found |= {name: interval.estimate, f"{name}_ci_low": interval.low, f"{name}_ci_high": interval.high}
    return Comparison(**dict(question.key), **found)
