"""Forecasts for `ss-assisted` and `ss-reviewed`, whose variance is from the draws of the charts and of the cohort."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sslr.arrays import Floats
from sslr.data.covariates import with_one_intercept
from sslr.data.sample import Sample
from sslr.estimators.projection.assisted import fit_split, outcome_noise
from sslr.estimators.projection.instrument import automatic_projection
from sslr.estimators.reviewed.solution import solve_split
from sslr.estimators.reviewed.variance import cohort_terms, pairs_variance
from sslr.inference.interval import critical_value
from sslr.planning.assumed import AssumedNoise
from sslr.planning.chart_needs import Outlook, score_variances


@dataclass(frozen=True, repr=False)
class WidthCurve:
    """The width when every patient's chance of review is multiplied by one factor, up to certainty."""

    probability: Floats
    stands_for: Floats
    """How many patients each row stands for."""
    noise: Floats
    """Each row's ṽ²r², on the scale of the squared width."""
    cohort: float
    """The squared width with every chart reviewed."""
    pairs: Floats | float = 0.0
    """With reviewed variables: each row's part in the root of the variance that pairs of charts add."""

    @staticmethod
    def of(sample: Sample, width: float) -> "WidthCurve":
        """Build the curve from the labels.

        It is scaled to today's width, which carries the effects of clusters and of few events.
        """
        unscaled = WidthCurve._of_outcome(sample) if sample.reviewed is None else WidthCurve._of_reviewed(sample)
        return unscaled.times(width**2 / max(unscaled._squared_width(1.0), 1e-300))

    @staticmethod
    def _of_outcome(sample: Sample) -> "WidthCurve":
        ratio = fit_split(sample, 0).ratio
        told, left = outcome_noise(sample)
        stands_for = ratio.weights * sample.covariates.total / ratio.weights.sum()
        noise = (ratio.instrument * left) ** 2
        cohort = float(stands_for @ (ratio.instrument * (told + left)) ** 2)
        return WidthCurve(probability=1 / ratio.weights, stands_for=stands_for, noise=noise, cohort=cohort)

    @staticmethod
    def _of_reviewed(sample: Sample) -> "WidthCurve":
        solution, probability = solve_split(sample, 0), sample.draw.probability
        noise = solution.scores(solution.instrument, solution.residual) ** 2
        unreviewed = solution.weights * (1 / probability - 1)
        # The squared scores hold the pairs' variance twice.
        squares = max(float(unreviewed @ noise), 1e-300)
        pairs = min(pairs_variance(sample, solution), squares / 2)
        return WidthCurve(
            probability=probability,
            stands_for=solution.weights,
            noise=noise * (1 - 2 * pairs / squares),
            cohort=float(cohort_terms(solution)[0].sum()),
            pairs=np.sqrt(pairs) / max(unreviewed.sum(), 1e-300),
        )

    @staticmethod
    def assumed(exposure_residual: Floats, noise: AssumedNoise, probability: Floats, level: float) -> "WidthCurve":
        """Build the curve before any label, from every patient's ṽ and chance of review."""
        squares = exposure_residual**2
        scale = (2 * critical_value(level, np.inf) / squares.sum()) ** 2
        return WidthCurve(
            probability=probability,
            stands_for=np.ones(len(squares)),
            noise=scale * squares * noise.left,
            cohort=scale * squares.sum() * noise.variance,
        )

    @staticmethod
    def assumed_of_both(
        exposure: Outlook, outcome: Outlook, controls: int, probability: Floats, level: float
    ) -> "WidthCurve":
        """Build the curve before any label, where the charts give the exposure or controls too."""
        patients = len(probability)
        unscaled = WidthCurve(
            probability=probability,
            stands_for=np.ones(patients),
            noise=score_variances(exposure, outcome),
            cohort=patients * exposure.variance * outcome.variance,
            pairs=np.sqrt(controls * exposure.left * outcome.left) / patients,
        )
        return unscaled.times((2 * critical_value(level, np.inf) / (patients * exposure.variance)) ** 2)

    def times(self, scale: float) -> "WidthCurve":
        """Multiply every squared width by the scale."""
        return replace(self, noise=scale * self.noise, cohort=scale * self.cohort, pairs=np.sqrt(scale) * self.pairs)

    def _from_charts(self, unreviewed_per_chart: Floats) -> float:
        unreviewed = self.stands_for * unreviewed_per_chart
        return float(unreviewed @ self.noise + np.sum(unreviewed * self.pairs) ** 2)

    def _squared_width(self, factor: float) -> float:
        return self._from_charts(1 / np.minimum(factor * self.probability, 1) - 1) + self.cohort

    def _expected_labels(self, factor: float) -> float:
        return float(self.stands_for @ np.minimum(factor * self.probability, 1))

    def _least_factor(self, is_enough: Callable[[float], bool]) -> float:
        """Find the least factor that is enough, by bisection."""
        low, high = 1e-6, 1 / float(self.probability.min())
        for _ in range(40):
            middle = float(np.sqrt(low * high))
            if is_enough(middle):
                high = middle
            else:
                low = middle
        return high

    def width(self, multiple: float = 1.0) -> float:
        """Forecast the width with this many times today's labels."""
        wanted = multiple * self._expected_labels(1.0)
        factor = 1.0 if multiple == 1 else self._least_factor(lambda each: self._expected_labels(each) >= wanted)
        return float(np.sqrt(self._squared_width(factor)))

    def factor_for(self, width: float) -> float | None:
        """Find the factor on the chances that gives this width. None if even all charts would not."""
        return (
            None
            if width**2 < self.cohort
            else self._least_factor(lambda factor: self._squared_width(factor) <= width**2)
        )

    def multiple_for(self, width: float) -> float | None:
        """Find how many times today's labels give this width. None if even all charts would not."""
        factor = self.factor_for(width)
        return None if factor is None else self._expected_labels(factor) / self._expected_labels(1.0)

    def width_among(self, growth: float) -> float:
        """Forecast the width with today's labels among this many times the patients."""
        from_charts = self._from_charts(1 / self.probability - 1 / growth)
        return float(np.sqrt(from_charts + self.cohort / growth))


def width_with_more_patients(sample: Sample, curve: WidthCurve, total: float) -> float:
    """Forecast the width with today's labels among `total` patients.

    More patients also leave more of the exposure's variance, since the controls then fit less of it by chance.
    """
    covariates = with_one_intercept(sample.covariates)
    rank = automatic_projection(covariates).rank
    narrowing = float(np.sqrt((1 - rank / covariates.total) / (1 - rank / total)))
    return curve.width_among(total / covariates.total) * narrowing


def labels_needed(sample: Sample, width: float, target: float) -> float | None:
    """Forecast quickly how many labels bring today's width to the target. None if all charts would not."""
    covariates = sample.covariates
    if sample.is_assisted and covariates.unlabeled:
        multiple = WidthCurve.of(sample, width).multiple_for(target)
        return None if multiple is None else multiple * covariates.labeled
    needed = covariates.labeled * (width / target) ** 2
    return needed if needed <= covariates.total else None
