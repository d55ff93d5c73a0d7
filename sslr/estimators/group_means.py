"""For a 0/1 exposure: both groups' mean outcomes, adjusted for the controls, and their ratios.

μ_z = Σ_{Z=z} ṽY / Σ_{Z=z} ṽ weights each group so that every control is balanced, and θ = μ₁ − μ₀. `auto` knows θ
better than the two weighted means do. So they give only their common level, and θ̂ is laid around that.
"""

from dataclasses import dataclass, field

import numpy as np

from sslr.arrays import Floats, Mask
from sslr.data.sample import Sample
from sslr.estimators.projection.assisted import fit_split, outcome_noise
from sslr.estimators.projection.instrument import as_projected, automatic_projection
from sslr.estimators.projection.plain import fit_ratio
from sslr.estimators.reviewed.solution import solve_split
from sslr.inference.clusters import shares_by_unit, sum_by_cluster
from sslr.inference.interval import critical_value
from sslr.inference.result import Result
from sslr.inference.risks import Interval, ratio_interval, risk_interval


@dataclass(frozen=True)
class GroupMeans:
    exposed: Interval
    unexposed: Interval
    covariance: Floats = field(repr=False)
    influence: Floats = field(repr=False)
    """Each labeled row's or cluster's, on the two means."""
    risk_ratio: Interval | None = None
    odds_ratio: Interval | None = None
    """Both for a 0/1 outcome, unless a risk is not strictly between 0 and 1."""


def group_means(
    sample: Sample, result: Result, outcome: Floats, exposed: Mask, level: float, is_risk: bool = False
) -> GroupMeans | None:
    """Estimate both groups' adjusted means, and their ratios for a 0/1 outcome. None where a group has no weight.

    `result` is `auto`'s, and `outcome` is in the user's units. With `is_risk`, it holds pseudo-values of a 0/1 outcome.
    """
    assert result.estimate is not None and result.std_error is not None
    pull, influence = _influence_on_theta(sample)
    totals = np.array([pull[exposed].sum(), pull[~exposed].sum()])
    if not totals[0] > 0 > totals[1]:
        return None
    weights = np.array([pull * exposed, pull * ~exposed]) / totals[:, None]
    effective = 1 / np.square(weights).sum(axis=1)
    # Each group counts for the level by its precision. μ_z is the level plus this multiple of θ.
    shares = effective / effective.sum()
    multiples = np.array([shares[1], -shares[0]])
    means = shares @ weights @ outcome + multiples * result.estimate

    # Each row's influence on the level, with the correction for leverage.
    on_level = shares @ (weights * (outcome - (weights @ outcome)[:, None]) / np.clip(1 - weights, 0.5, 1))
    scores = np.column_stack([on_level, influence])
    clusters = sample.covariates.clusters
    if clusters is not None:
        leverage = shares_by_unit(clusters, shares @ weights).clip(0, 0.5)
        scores = sum_by_cluster(clusters, scores)[1] / (1 - leverage)[:, None]
    products = scores.T @ scores
    products[1, 1] = max(products[1, 1], result.std_error**2)
    loadings = np.column_stack([np.ones(2), multiples])
    covariance = loadings @ products @ loadings.T
    variances = np.maximum(np.diag(covariance), 1e-300)
    units = np.minimum([1 / np.square(shares_by_unit(clusters, row)).sum() for row in weights], len(scores) - 1)

    if not (is_risk or np.isin(outcome, (0, 1)).all()):
        halves = np.sqrt(variances) * [critical_value(level, max(count, 2.0)) for count in units]
        first, second = (
            Interval(float(mean), float(mean - half), float(mean + half))
            for mean, half in zip(means, halves, strict=True)
        )
        return GroupMeans(exposed=first, unexposed=second, covariance=covariance, influence=scores @ loadings.T)
    first, second = (
        risk_interval(mean, variance, rows, level)
        for mean, variance, rows in zip(means.tolist(), variances, effective, strict=True)
    )
    correlation = float(covariance[0, 1] / np.sqrt(variances[0]) / np.sqrt(variances[1]))
    return GroupMeans(
        exposed=first,
        unexposed=second,
        covariance=covariance,
        influence=scores @ loadings.T,
        risk_ratio=ratio_interval(first, second, correlation, of_odds=False),
        odds_ratio=ratio_interval(first, second, correlation, of_odds=True),
    )


def _influence_on_theta(sample: Sample) -> tuple[Floats, Floats]:
    """Return each labeled row's pull, and its part of θ̂'s error in the user's units."""
    if sample.reviewed is not None:
        solution = solve_split(sample, 0)
        instrument, residual = solution.instrument, solution.residual
        scores = solution.weights * solution.scores(instrument, residual) + (instrument.told * residual.told).mean(
            axis=0
        )
        return solution.pull, scores / solution.information * sample.unit
    projection = automatic_projection(as_projected(sample))
    if not (sample.is_assisted and sample.covariates.unlabeled):
        ratio = fit_ratio(sample, projection, 0)[0]
        return ratio.pull, ratio.pull * projection.split_contrast(ratio.residual)[0] * sample.unit
    ratio = fit_split(sample, 0).ratio
    told, left = outcome_noise(sample)
    return ratio.pull, (ratio.pull * left + ratio.instrument * told / projection.residual_sum) * sample.unit
