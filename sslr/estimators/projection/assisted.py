"""`ss-assisted`: the projection estimator with surrogates of the outcome, and with known chances of being labeled.

Over all rows ṽ is orthogonal to S − δZ. So any multiple of that can be taken from Y without changing θ, and what
is left needs fewer labels. A poor surrogate buys nothing, and biases nothing.
"""

from dataclasses import dataclass, replace

import numpy as np

from sslr.arrays import Floats
from sslr.data.covariates import Covariates, with_one_intercept
from sslr.data.memo import shared
from sslr.data.sample import Sample
from sslr.estimators.projection import plain
from sslr.estimators.projection.adjustment import ADJUSTMENT_FOLDS, Adjusted, Smoother, smooth
from sslr.estimators.projection.clustered import cluster_terms
from sslr.estimators.projection.exposure import room_among_labeled
from sslr.estimators.projection.instrument import DETERMINED, automatic_projection, rows_outnumber_controls
from sslr.estimators.projection.ratio import Ratio, estimate_of
from sslr.estimators.projection.ridge_residual import RIDGE_NOTE
from sslr.estimators.projection.surrogates import leading_surrogates, surrogate_fits, surrogate_weights
from sslr.inference.result import Estimate

MIN_EFFECTIVE_WEIGHTS = 10
FEW_WEIGHTS = (
    "A few labeled patients stand for most of the others, so their weights carry the estimate and the interval may "
    "be unreliable. Review more charts where the chance of being labeled was smallest."
)
SURROGATE_IS_CONTROL = (
    "The controls determine a surrogate exactly. If it is among them, remove it there: adjusting for a surrogate "
    "removes the association that is sought."
)


@dataclass(frozen=True)
class Assisted:
    """One split's fit."""

    ratio: Ratio
    adjusted: Adjusted
    kappa: Floats
    """κ̄: the folds' mean weight of each surrogate."""
    has_leading: bool


def estimate(sample: Sample, split: int) -> Estimate:
    """Estimate θ by `ss-assisted`. With no unlabeled rows, that is the plain projection estimator."""
    covariates = with_one_intercept(sample.covariates)
    projection = automatic_projection(covariates)
    is_ridge = not rows_outnumber_controls(covariates)
    if not covariates.unlabeled:
        return plain.on_ridge_residual(sample, split) if is_ridge else plain.on_all_controls(sample, split)
    fit = fit_split(sample, split)
    ratio = fit.ratio
    flagged = None
    if sample.events is not None and fit.has_leading:
        flagged = sample.y - ratio.residual > sum(sample.event_levels) / 2
    squares, rest = variance_terms(sample, ratio, fit.kappa)
    found = estimate_of(sample, ratio, fit.adjusted, squares=squares, rest=rest, flagged=flagged)

    warnings = []
    if is_ridge:
        warnings.append(RIDGE_NOTE)
    if rests_on_few_weights(ratio.weights):
        warnings.append(FEW_WEIGHTS)
    if (surrogate_fits(covariates).left < DETERMINED).any():
        warnings.append(SURROGATE_IS_CONTROL)
    tuning = found.tuning | {"projected_controls": projection.rank}
    return plain.with_exposure_lasso(sample.covariates, replace(found, tuning=tuning, warnings=tuple(warnings)))


def rests_on_few_weights(weights: Floats) -> bool:
    """Tell whether a few labeled rows have most of the squared weights."""
    return bool((weights**2).sum() ** 2 < MIN_EFFECTIVE_WEIGHTS * (weights**4).sum())


@shared
def _smoother(sample: Sample) -> tuple[Smoother, list[int], int]:
    """Return the smoother, the surrogates with the leading ones first, and the number of those."""
    covariates = with_one_intercept(sample.covariates)
    weights = sample.draw.fitting_weights
    surrogates = covariates.surrogates.values if sample.uses_surrogates else np.empty((covariates.labeled, 0))
    leading = leading_surrogates(sample.y, covariates.z, surrogates, weights)
    fits = surrogate_fits(covariates).on_controls[:, leading]
    if diffuse := automatic_projection(covariates).diffuse:
        fits = np.column_stack([fits, diffuse.fit])
    order = leading + [other for other in range(surrogates.shape[1]) if other not in leading]
    unequal_weights = weights if np.ptp(weights) else None
    return Smoother.of(sample.covariates, fits, unequal_weights), order, len(leading)


@shared
def fit_split(sample: Sample, split: int) -> Assisted:
    """Fit the smoother and κ out of fold, and then θ̂ = Σ_I ṽ(Ỹ − κ'(S̃ − δZ̃))/π / Σ_I ṽZ̃/π."""
    covariates = with_one_intercept(sample.covariates)
    weights = 1 / sample.draw.probability
    smoother, order, leading = _smoother(sample)
    folds = covariates.folds(split, ADJUSTMENT_FOLDS)
    targets = np.column_stack([sample.y, covariates.z, covariates.surrogates.values[:, order]])
    adjusted = smooth(smoother, targets, 2 + leading, folds)
    outcome, exposure = adjusted.residuals[:, :2].T
    kappa = np.zeros(len(covariates.surrogates.columns))
    if order:
        variates = adjusted.residuals[:, 2:] - np.outer(exposure, surrogate_fits(covariates).slopes[order])
        kappa_by_row, penalty = surrogate_weights(
            outcome, exposure, variates, weights=sample.draw.fitting_weights, leading=leading, folds=folds
        )
        outcome = outcome - (kappa_by_row * variates).sum(axis=1)
        kappa[order] = kappa_by_row.mean(axis=0)
        if len(order) > leading:
            adjusted = replace(adjusted, tuning=adjusted.tuning | {"surrogate_penalty": penalty})
    ratio = Ratio.of(sample, automatic_projection(covariates), np.column_stack([outcome, exposure]), weights)
    return Assisted(ratio, adjusted, kappa, has_leading=leading > 0)


def variance_terms(sample: Sample, ratio: Ratio, kappa: Floats) -> tuple[Floats, float]:
    """Split θ̂'s variance into a square for each labeled row or cluster, and the rest."""
    covariates = with_one_intercept(sample.covariates)
    if covariates.clusters is None:
        charts = sample.draw.variance_terms(ratio.instrument * ratio.residual) / ratio.information**2
        cohort = _cohort_terms(covariates, ratio, kappa)
        return charts + cohort, 0.0
    projection = automatic_projection(covariates)
    everywhere = np.concatenate([-surrogate_fits(covariates).coef @ kappa, kappa]) / projection.residual_sum
    return cluster_terms(covariates, projection, ratio.residual * ratio.weights / ratio.information, everywhere)


def _cohort_terms(covariates: Covariates, ratio: Ratio, kappa: Floats) -> Floats:
    """Estimate from I the variance that would be left with every chart reviewed: Σ_N ṽ²(r + κ'S⊥)² / (Σ_N ṽ²)²."""
    projection = automatic_projection(covariates)
    room = np.maximum(1 - projection.leverage, 1e-8)
    noise = projection.split_contrast(ratio.residual)[0] / np.sqrt(_room_among_labeled(covariates))
    noise += surrogate_fits(covariates).residuals @ kappa / np.sqrt(room)
    mass = ratio.weights * ratio.instrument**2
    return mass * noise**2 / mass.sum() / projection.residual_sum


@shared
def _room_among_labeled(covariates: Covariates) -> Floats:
    projection = automatic_projection(covariates)
    return room_among_labeled(projection.whitened, projection.leverage)


def cohort_variance(sample: Sample, kappa: Floats) -> float:
    """Compute the variance of κ'δ, which all rows estimate, over the draw of the cohort."""
    ratio = replace(fit_split(sample, 0).ratio, residual=np.zeros(sample.covariates.labeled))
    squares, rest = variance_terms(sample, ratio, kappa)
    return float(squares.sum() + rest)


def surrogates_alone(sample: Sample) -> dict[int, Estimate]:
    """Estimate θ with each surrogate in place of the outcome, by its column in the rows and in its own units."""
    covariates = with_one_intercept(sample.covariates)
    surrogates = covariates.surrogates
    slopes = surrogate_fits(covariates).slopes
    units = surrogates.scale / covariates.scale[0]
    return {
        int(column): Estimate(float(slope * unit), float(np.sqrt(cohort_variance(sample, kappa)) * unit))
        for column, slope, unit, kappa in zip(surrogates.columns, slopes, units, np.eye(len(slopes)), strict=True)
    }


def outcome_noise(sample: Sample) -> tuple[Floats, Floats]:
    """Split what Z and W leave of Y in the labeled rows into κ'S⊥, which the surrogates tell, and r."""
    fit = fit_split(sample, 0)
    return surrogate_fits(with_one_intercept(sample.covariates)).residuals @ fit.kappa, fit.ratio.residual
