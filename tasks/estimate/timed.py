"""What stands beside a timed event's risk difference: the curves, the event-free time and the rate ratio."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from schemas.analysis import CountedPoint
from schemas.study.estimation import AnalysisSettings
from sslr.arrays import Mask
from sslr.data.sample import Sample
from sslr.errors import InputError
from sslr.estimators.group_means import GroupMeans, group_means
from sslr.estimators.regression import fit_sample
from sslr.inference.result import Result
from sslr.inference.risks import Interval
from sslr.timed.rates import rate_ratio
from sslr.timed.times import EVENT_FREE_TIME, FIRST_OF_CURVE, curve_times
from tasks.estimate.questions import Question
from tasks.storage.population import Population

# Of `auto` at each time of the curves, whose noise between splits is small beside their bands.
SPLITS_FOR_A_CURVE = 1


@dataclass(frozen=True)
class OverTime:
    event_free_time: Result | None = None
    event_free_means: GroupMeans | None = None
    rate_ratio: Interval | None = None
    risks: dict[float, GroupMeans] = field(default_factory=dict)
    """By time, short of the horizon. A time by which no labeled patient had the event is left out."""


@dataclass(frozen=True, repr=False)
class Measures:
    """Runs `auto` on a timed event's other measures, with all that the `sample` of its risk has fitted."""

    question: Question
    settings: AnalysisSettings
    population: Population | None
    sample: Sample
    at_horizon: GroupMeans | None
    """None unless the exposure has two groups."""

    def over_time(self, splits: int) -> OverTime:
        """Estimate them all."""
        return replace(self.event_free_time(splits), risks=self._risks())

    def event_free_time(self, splits: int) -> OverTime:
        """Estimate that, and the rate ratio."""
        try:
            time, means = self._fitted(EVENT_FREE_TIME, splits)
        except InputError:
            return OverTime()
        ratio = rate_ratio(self.at_horizon, means, self.settings.level) if self.at_horizon and means else None
        return OverTime(time, means, ratio)

    def _risks(self) -> dict[float, GroupMeans]:
        assert self.question.cohort.followed is not None
        risks, times = {}, self.question.cohort.followed.times
        for measure, moment in enumerate(curve_times(times.horizon) if self.at_horizon else [], FIRST_OF_CURVE):
            with suppress(InputError):
                if times.value[times.time <= moment].any() and (means := self._fitted(measure, SPLITS_FOR_A_CURVE)[1]):
                    risks[moment] = means
        return risks

    def _fitted(self, measure: int, splits: int) -> tuple[Result, GroupMeans | None]:
        regression = replace(self.question.regression(self.settings, self.population, measure), sibling=self.sample)
        sample = regression.sample_for("auto")
        result = fit_sample(sample, "auto", range(splits))
        if self.at_horizon is None:
            return result, None
        exposed, is_risk = self.question.exposure_values == 1, measure != EVENT_FREE_TIME
        return result, group_means(sample, result, regression.outcome, exposed, self.settings.level, is_risk)


def curve_points(
    question: Question, exposed: Mask, unexposed: Mask, found: OverTime, at_horizon: GroupMeans
) -> Iterator[CountedPoint]:
    """Lay out each group's curve from time 0 to the horizon.

    Each time has its own fit, so a risk is raised to the one before it, and kept below that at the horizon.
    """
    assert question.cohort.followed is not None
    groups: dict[Literal["exposed", "unexposed"], Mask] = {"exposed": exposed, "unexposed": unexposed}
    for group, members in groups.items():
        times = question.cohort.followed.times.take(members)
        final: Interval = getattr(at_horizon, group)
        by_time = {0.0: Interval(0.0, 0.0, 0.0)} | {at: getattr(means, group) for at, means in found.risks.items()}
        risk = 0.0
        for moment, interval in (by_time | {times.horizon: final}).items():
            risk = max(risk, float(np.clip(min(interval.estimate, final.estimate), 0, 1)))
            yield CountedPoint(
                **dict(question.key),
                group=group,
                time=moment,
                risk=risk,
                ci_low=max(min(interval.low, risk), 0.0),
                ci_high=min(max(interval.high, risk), 1.0),
                at_risk=int(np.count_nonzero(times.time >= moment)) if moment else len(times),
                events=int(times.value[times.time <= moment].sum()) if moment else 0,
            )
