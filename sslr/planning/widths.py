"""Forecasts of `auto`'s interval with more labeled, or more unlabeled, rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sslr.arrays import Floats
from sslr.data.covariates import Covariates
from sslr.data.sample import Sample
from sslr.estimators.lassos import exposure_lasso, residual_weights
from sslr.estimators.projection.adjustment import adjust, unexplained_outcome
from sslr.estimators.projection.instrument import automatic_projection, rows_outnumber_controls
from sslr.estimators.projection.ridge_residual import MAX_RANK_SHARE
from sslr.estimators.regression import fit_sample
from sslr.inference.interval import critical_value
from sslr.inference.result import Result
from sslr.planning.outcome_posterior import OutcomePosterior, clearly_relevant

DRAWS = 12
# A forecast never counts on more unlabeled rows removing more than this share of the outcome's noise.
MOST_NOISE_REMOVED = 0.7


@dataclass(frozen=True)
class World:
    """A linear outcome model on the columns of the rows, in their own units."""

    columns: np.ndarray
    coef: Floats
    noise: float


def plausible_worlds(sample: Sample) -> list[World]:
    """Draw outcome models from the posterior that the labels leave."""
    posterior = OutcomePosterior.of(sample)
    covariates = sample.covariates
    rng = np.random.default_rng(covariates.seed)
    draws = [posterior.draw(rng) for _ in range(DRAWS)]
    return [World(covariates.columns, coef / covariates.scale, noise) for coef, noise in draws]


def simulated_width(covariates: Covariates, rows: Floats, worlds: Sequence[World], level: float) -> float:
    """Simulate the mean width over the worlds if `rows`, the labeled rows of `covariates`, had their outcomes."""
    rng = np.random.default_rng([covariates.seed, len(rows)])
    centred = rows - rows[0]
    widths = []
    for split, world in enumerate(worlds):
        outcome = centred[:, world.columns] @ world.coef + world.noise * rng.standard_normal(len(rows))
        sample = Sample.of(covariates, outcome)
        widths.append(width_of(fit_sample(sample, "auto", [split]), level))
    return float(np.mean(widths))


def width_of(result: Result, level: float) -> float:
    """Return the distance between the ends of a result's interval, which it must have."""
    interval = result.conf_int(level)
    assert interval is not None
    return interval[1] - interval[0]


def width_for_power(effect: float, power: float, level: float) -> float:
    """Compute the width at which a two-sided test at this level detects `effect` with this power."""
    critical = critical_value(level, np.inf)
    return 2 * critical * abs(effect) / (critical + critical_value(2 * power - 1, np.inf))


def labels_for_width(sizes: Sequence[int], widths: Sequence[float], target: float) -> int:
    """Find the labels that give the target width: interpolate on log scales, and past the last size follow 1/√n."""
    falling = np.minimum.accumulate(widths)
    if target <= falling[-1]:
        return int(np.ceil(sizes[-1] * (falling[-1] / target) ** 2))
    return int(np.ceil(np.exp(np.interp(-np.log(target), -np.log(falling), np.log(sizes))) - 1e-6))


def width_with_unlabeled(sample: Sample, result: Result, level: float, unlabeled: float) -> float:
    """Forecast the width with today's labels and this many unlabeled rows.

    With endless unlabeled rows the exposure's residual is known exactly. Precision gets there linearly in 1/N.
    """
    covariates = sample.covariates
    width = width_of(result, level)
    if not covariates.controls:
        return width
    residual = unexplained_outcome(adjust(sample, 0, False).residuals)
    noise = automatic_projection(covariates).residual_noise
    limit = np.linalg.norm((residual - residual.mean()) * noise) / (noise @ noise) * sample.unit
    limit_width = width_of(replace(result, std_error=float(limit)), level)
    total = covariates.labeled + unlabeled
    if rows_outnumber_controls(covariates):
        share = covariates.total / total
        precision = share / width**2 + (1 - share) / min(limit_width, width) ** 2
        return float(np.sqrt(_noise_left(sample, result, total) / precision))
    if covariates.controls > MAX_RANK_SHARE * total:
        return width
    return float(limit_width / np.sqrt(1 - covariates.controls / total))


def _noise_left(sample: Sample, result: Result, total: float) -> float:
    """Forecast the share of the outcome's noise that is left with `total` rows.

    More rows also sharpen Ẑ, which then explains the part of the outcome that follows its present error.
    """
    assert result.estimate is not None and result.std_error is not None
    covariates = sample.covariates
    projection = automatic_projection(covariates)
    noise = projection.residual_sum / projection.spare_rows
    weights = residual_weights(exposure_lasso(covariates).coef)
    # Stein's unbiased estimate of the mean square of Ẑ − W'β.
    fitted = weights @ covariates.pooled_scatter @ weights + 2 * (np.count_nonzero(weights) - 1) * noise
    error_now = fitted / covariates.total - noise
    error_then = noise * projection.rank / total
    if error_now <= error_then:
        return 1.0
    outcome, exposure = adjust(sample, 0, False).residuals.T
    residual = outcome - result.estimate / sample.unit * exposure
    chance = (result.std_error / sample.unit * np.mean(exposure**2)) ** 2 * projection.rank / covariates.total
    # The outcome follows Ẑ's error where Ẑ is shrunk, and follows Ẑ itself where Ẑ is noisy.
    left_in_exposure = (np.mean(residual * exposure) ** 2 - chance) / error_now
    along_fit = _squared_slope_on_fit(sample, result.estimate / sample.unit) * error_now
    explained = max(left_in_exposure, along_fit, 0.0) * (1 - error_then / error_now)
    return float(1 - min(explained / np.mean(residual**2), MOST_NOISE_REMOVED))


def _squared_slope_on_fit(sample: Sample, theta: float) -> float:
    """Square the slope of Y − θZ on Ẑ, given the clearly relevant controls, less what chance adds to a square."""
    variables = sample.covariates.x @ clearly_relevant(sample)[:, 1:]
    others = variables[:, :-1]
    pair = np.column_stack([sample.y - theta * sample.covariates.z, variables[:, -1]])
    target, fit = (pair - others @ np.linalg.lstsq(others, pair, rcond=None)[0]).T
    if fit @ fit < 1e-8 * len(fit):
        return 0.0
    slope = target @ fit / (fit @ fit)
    return float(slope**2 - np.mean((target - slope * fit) ** 2) / (fit @ fit))
