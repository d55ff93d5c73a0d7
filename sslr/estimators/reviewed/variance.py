"""The variance of θ̂: from the draw of the charts, and from that of the cohort.

The records' errors are often rare, and a few hundred charts may hold none of the kind that matters most. So the
charts' own squares have a floor, the variance allows for one more error than was seen, and the interval leans the way
that such errors would move it.
"""

from dataclasses import dataclass, replace

import numpy as np

from sslr.arrays import Floats, Mask, higher_of_two
from sslr.data.covariates import with_one_intercept
from sslr.data.sample import Sample
from sslr.estimators.projection.clustered import cluster_terms
from sslr.estimators.projection.exposure import full_projection
from sslr.estimators.reviewed.pairs import pairs_of_charts
from sslr.estimators.reviewed.prediction import variables_of
from sslr.estimators.reviewed.products import Parts
from sslr.estimators.reviewed.solution import Solution
from sslr.inference.clusters import shares_by_unit
from sslr.inference.interval import Lean

FEWEST_DEGREES = 3.0


@dataclass(frozen=True)
class Uncertainty:
    variance: float
    degrees_of_freedom: float
    dominance: float
    """The share of the variance that comes from the three most influential charts or clusters."""
    lean: Lean


@dataclass(frozen=True)
class _OneMoreError:
    """What one more wrong record would do to the sum of the scores, over the reviewed variables with two values."""

    variance: float
    """To the first order."""
    square: float
    cube: float
    """Of the whole move, which has the product of the changes in v and ε too."""

    def slope(self, variance: float) -> float:
        """Find how the variance grows with the sum, as a count's does: by the error's move, times its share of it."""
        return self.cube / max(variance + self.square, 1e-300)


def uncertainty(sample: Sample, solution: Solution) -> Uncertainty:
    """Estimate θ̂'s variance, and how well that is known."""
    scores = solution.scores(solution.instrument, solution.residual)
    expected, (cohort, cohort_shares) = _expected_squares(sample, solution), cohort_terms(solution)
    one_more = _one_more_error(sample, solution)
    unseen = one_more.variance
    clusters = sample.covariates.clusters
    if clusters is None:
        charts = chart_squares(sample, solution, scores)
        # The squares count the pairs' variance twice.
        from_charts = max(charts.sum() - pairs_variance(sample, solution), charts.sum() / 2, expected.sum())
        squares, variance = charts + cohort, from_charts + cohort.sum()
        parts = from_charts * expected / max(expected.sum(), 1e-300) + cohort.sum() * cohort_shares
        freedom = (variance + unseen) ** 2 / max(parts @ parts, 1e-300)
    else:
        squares, rest = _cluster_squares(sample, solution, scores)
        variance = max(squares.sum() + rest, expected.sum() + cohort.sum())
        freedom = 1 / np.square(shares_by_unit(clusters, solution.pull)).sum() - 1
    if not all(_has_two_values(sample)):
        # An amount's errors have no known size, so the largest that were seen stand for those that were not.
        fourth_powers = max(float(squares @ squares), 1e-300)
        unseen = max(unseen, fourth_powers / max(variance, squares.sum(), 1e-300))
        freedom = min(freedom, max(2 * (variance + unseen) ** 2 / fourth_powers, FEWEST_DEGREES))
    variance += unseen
    dominance = np.sort(squares)[-3:].sum() / max(variance, squares.sum(), 1e-300)
    return Uncertainty(
        variance=float(variance / solution.information**2),
        degrees_of_freedom=max(float(freedom), 1.0),
        dominance=float(dominance),
        lean=Lean(slope=float(one_more.slope(variance) / solution.information)),
    )


def chart_squares(sample: Sample, solution: Solution, scores: Floats) -> Floats:
    """Compute each chart's part in the variance of Σ w · score. The weights have a fixed sum, which centres it."""
    scaled = solution.weights * sample.draw.probability
    return sample.draw.variance_terms(scaled * (scores - np.average(scores, weights=solution.weights)))


def _spread(sample: Sample, solution: Solution) -> Floats:
    """Return (1 − π)w², by which a chart's squared score counts in the variance."""
    return (1 - sample.draw.probability) * solution.weights**2


def _expected_squares(sample: Sample, solution: Solution) -> Floats:
    """Compute the charts' squares as they would be if each chart erred as much as the average one."""
    spread = _spread(sample, solution)
    if not spread.any():
        return spread

    def squares_of(combination: Floats) -> tuple[Floats, float]:
        parts, coef = solution.products.parts(combination), solution.products.coef @ combination
        told = parts.told.mean(axis=0) ** 2
        # Its sum over all rows is known, even if the charts hold none of a rare flag.
        told *= coef @ solution.known.products @ coef / max(solution.weights @ told, 1e-300)
        return told, float(np.average(parts.error.mean(axis=0) ** 2, weights=spread))

    instrument, instrument_error = squares_of(solution.to_instrument)
    residual, residual_error = squares_of(solution.to_residual)
    return spread * (instrument * residual_error + residual * instrument_error + instrument_error * residual_error)


def _has_two_values(sample: Sample) -> Mask:
    variables = variables_of(sample)
    return np.array([higher_of_two(variables.values[:, column]) is not None for column in variables.from_charts], bool)


def _one_more_error(sample: Sample, solution: Solution) -> _OneMoreError:
    """Give each chart the other value in turn, and average the changes in its score."""
    spread, variables = _spread(sample, solution), variables_of(sample)
    on_instrument, on_residual = solution.derivative(solution.residual), solution.derivative(solution.instrument)
    effective_charts = spread.sum() ** 2 / max(spread @ spread, 1e-300)
    shares = spread / max(effective_charts, 1.0)
    beyond_itself = solution.weights * (1 - sample.draw.probability)
    variance = square = cube = 0.0
    for column in variables.from_charts[_has_two_values(sample)]:
        values = variables.values[:, column]
        step = values.min() + values.max() - 2 * values
        in_instrument, in_residual = step * solution.to_instrument[column], step * solution.to_residual[column]
        first_order = in_instrument * on_instrument + in_residual * on_residual
        change = first_order + (1 - solution.known.leverage) * in_instrument * in_residual
        variance += float(shares @ first_order**2)
        square += float(shares @ change**2)
        cube += float((shares * beyond_itself) @ change**3)
    return _OneMoreError(variance=variance, square=square, cube=cube)


def pairs_variance(sample: Sample, solution: Solution) -> float:
    """Estimate the variance of the sum over pairs that no single chart's score accounts for."""
    spread, known = _spread(sample, solution), solution.known
    u, e = solution.instrument.error.mean(axis=0), solution.residual.error.mean(axis=0)
    of_u, of_e, of_both = ((known.hat_root.T * (spread * each)) @ known.hat_root for each in (u * u, e * e, u * e))
    with_itself = 2 * np.square(spread * known.leverage * u * e).sum()
    return max(float((of_u * of_e).sum() + (of_both * of_both).sum() - with_itself), 0.0)


def cohort_terms(solution: Solution) -> tuple[Floats, Floats]:
    """Estimate Σ v²ε² over all rows. Return each chart's term, and its share of Σ v²."""
    known = solution.known
    room = np.maximum(1 - known.leverage, 1e-8)

    def noise(parts: Parts) -> Floats:
        error = parts.error.mean(axis=0)
        error = error - known.hat_root @ (known.hat_root.T @ error)
        return parts.told.mean(axis=0) / np.sqrt(room) + error / np.sqrt(known.room_among_labeled)

    mass = solution.weights * room * noise(solution.instrument) ** 2
    shares = mass / mass.sum()
    return solution.information * shares * noise(solution.residual) ** 2, shares


def _cluster_squares(sample: Sample, solution: Solution, scores: Floats) -> tuple[Floats, float]:
    """Square each labeled cluster's sum of scores, with what all its rows tell, and total the other clusters'."""
    covariates, known = with_one_intercept(sample.covariates), solution.known
    instrument, residual = (solution.products.coef @ each for each in (solution.to_instrument, solution.to_residual))
    told, error = known.residuals @ instrument, solution.residual.error.mean(axis=0)
    projection = replace(full_projection(covariates), weights=known.coef @ instrument, exposure_residual=told)
    # Both charts' scores hold their pair's term, which a cluster's sum must have once.
    within = solution.instrument.error.mean(axis=0) * (pairs_of_charts(sample).joint @ error)
    squares, rest = cluster_terms(
        covariates,
        projection,
        residual=solution.weights * error,
        everywhere=known.coef @ residual,
        beside=solution.weights * (scores - told * error) + within,
    )
    leverage = shares_by_unit(covariates.clusters, solution.pull / np.sqrt(solution.weights))
    return squares / np.maximum(1 - leverage, 1e-3) ** 2, rest
