"""Removes from Y and Z what the controls predict out of fold, to shorten the interval of `ss-proj`.

One linear smoother S is applied to both, so the residual (Y − SY) − θ(Z − SZ) is that of Y − θZ. At the true θ
this holds none of the exposure's noise, and a poorly fitted S costs precision but adds no bias.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg.lapack import dposv

from sslr.arrays import Floats, Ints
from sslr.data.covariates import Covariates, shared
from sslr.data.sample import Sample
from sslr.estimators.lassos import exposure_lasso, held_out, removal, squared_error
from sslr.solvers.cross_validation import Fold, cross_validate
from sslr.solvers.gram import Gram
from sslr.solvers.lasso import LassoPath
from sslr.solvers.ridge import RidgeSmoothers

ADJUSTMENT_FOLDS = 10
LASSO_GRID = 20
# Least squares on a support near the number of rows, or a collinear one, would make SZ explode. So the support
# is capped at this share of the rows, and each of its controls adds this ridge penalty.
MAX_SUPPORT_SHARE = 0.5
DAMPING = 0.1


@dataclass(frozen=True)
class Adjusted:
    residuals: Floats
    """Two columns: Y − SY and Z − SZ."""
    tuning: dict[str, float]
    converged: bool


@shared
def adjust(sample: Sample, split: int) -> Adjusted:
    """S blends a Lasso's and a ridge regression's fit on W, each with Ẑ = W'β̂ unpenalised."""
    covariates = sample.covariates
    folds = covariates.folds(split, ADJUSTMENT_FOLDS)
    lasso, lasso_penalty, converged = _lasso_residuals(sample, folds)
    smoothers = _ridge_smoothers(covariates)
    candidates = smoothers.out_of_fold_residuals(np.column_stack([sample.y, covariates.z]), folds)
    best = int(np.argmin([np.square(unexplained_outcome(candidate)).sum() for candidate in candidates]))
    ridge = candidates[best]
    gap = unexplained_outcome(ridge) - unexplained_outcome(lasso)
    differ = gap @ gap > 1e-12 * len(gap)
    weight = float(np.clip(unexplained_outcome(ridge) @ gap / (gap @ gap), 0, 1)) if differ else 1.0
    tuning = {
        "lambda_outcome": lasso_penalty,
        "ridge_penalty": float(smoothers.penalties[best]) / covariates.labeled,
        "lasso_weight": weight,
    }
    return Adjusted(weight * lasso + (1 - weight) * ridge, tuning, converged)


def unexplained_outcome(residuals: Floats) -> Floats:
    """What Z − SZ leaves of Y − SY."""
    outcome, exposure = residuals.T
    return outcome - exposure * (exposure @ outcome / (exposure @ exposure))


def _predicted_exposure(covariates: Covariates) -> Floats:
    return covariates.x @ exposure_lasso(covariates).coef


@shared
def _ridge_smoothers(covariates: Covariates) -> RidgeSmoothers:
    predicted = _predicted_exposure(covariates)
    free = [np.ones(covariates.labeled), *([predicted] if predicted @ predicted > 1e-18 else [])]
    unpenalised = np.column_stack([column / np.linalg.norm(column) for column in free])
    return RidgeSmoothers.of(unpenalised, covariates.x[:, 1:])


@dataclass(frozen=True)
class _Partialled:
    """Training cross-products with X of some variables, their own, and their held-out values."""

    with_x: Floats
    own: Floats
    held: Floats
    held_x: Floats
    gram: Gram

    def without(self, index: int, floor: float) -> "_Partialled":
        """Regresses one variable out of all the others and out of X, unless it is constant in training."""
        square = self.own[index, index]
        if square <= floor:
            return self
        on_x, on_own, held = self.with_x[index] / square, self.own[index] / square, self.held[:, index]
        return _Partialled(
            self.with_x - np.outer(on_own, self.with_x[index]),
            self.own - np.outer(on_own, self.own[index]),
            self.held - np.outer(held, on_own),
            self.held_x - np.outer(held, on_x),
            Gram(self.gram.total, removed=np.vstack([self.gram.removed, on_x * np.sqrt(square)])),
        )


_Y, _Z, _PREDICTED = range(3)


def _lasso_residuals(sample: Sample, folds: list[Ints]) -> tuple[Floats, float, bool]:
    """Fits Y on Z and Ẑ unpenalised and W penalised. SZ is damped least squares on Ẑ and the chosen controls."""
    covariates = sample.covariates
    x = covariates.x
    variables = np.column_stack([sample.y, covariates.z, _predicted_exposure(covariates)])
    with_x, own = variables.T @ x, variables.T @ variables
    floors = 1e-9 * np.diag(own) + 1e-18
    stages, lassos = [], []
    for rows in folds:
        removed, removed_x = removal(variables, rows), removal(x, rows)
        given_predicted = _Partialled(
            with_x - removed.T @ removed_x,
            own - removed.T @ removed,
            held_out(variables, rows),
            held_out(x, rows),
            Gram(covariates.labeled_scatter, removed=removed_x),
        ).without(_PREDICTED, floors[_PREDICTED])
        given_both = given_predicted.without(_Z, floors[_Z])
        path = LassoPath(given_both.gram, given_both.with_x[_Y], len(x) - len(rows), first=1)
        stages.append(given_predicted)
        lassos.append(Fold(path, partial(squared_error, given_both.held_x, given_both.held[:, _Y])))
    largest = max(np.abs(fold.path.linear[1:]).max(initial=0) / fold.path.count for fold in lassos)
    choice = cross_validate(lassos, float(largest) if largest > 1e-8 else 0.0, LASSO_GRID, MAX_SUPPORT_SHARE)

    residuals = np.empty((len(x), 2))
    for rows, stage, coef in zip(folds, stages, choice.fold_coefs, strict=True):
        square = stage.own[_Z, _Z]
        slope = (stage.own[_Z, _Y] - stage.with_x[_Z] @ coef) / square if square > floors[_Z] else 0.0
        support = np.flatnonzero(coef)
        exposure = stage.held[:, _Z].copy()
        if len(support):
            removed = stage.gram.removed[:, support]
            products = stage.gram.total[np.ix_(support, support)] - removed.T @ removed
            products.flat[:: len(support) + 1] += DAMPING * len(support)
            exposure -= stage.held_x[:, support] @ dposv(products, stage.with_x[_Z, support])[1]
        unexplained = stage.held[:, _Y] - slope * stage.held[:, _Z] - stage.held_x @ coef
        residuals[rows] = np.column_stack([unexplained + slope * exposure, exposure])
    return residuals, choice.penalty, choice.converged
