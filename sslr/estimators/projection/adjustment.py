"""Removes from Y and Z what the controls predict out of fold, to shorten the interval of `ss-proj`.

One linear smoother S is applied to both, so the residual (Y − SY) − θ(Z − SZ) is that of Y − θZ. At the true θ
this holds none of the exposure's noise, and a poorly fitted S costs precision but adds no bias.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg.lapack import dposv

from sslr.arrays import Floats, Ints
from sslr.data.covariates import Covariates
from sslr.data.memo import shared
from sslr.data.sample import Sample
from sslr.estimators.lassos import exposure_lasso, held_out, removal
from sslr.estimators.projection.instrument import rows_outnumber_controls
from sslr.estimators.projection.ridge_residual import ridge_projection
from sslr.solvers.cross_validation import Fold, cross_validate
from sslr.solvers.gram import Block, Gram, times_sparse
from sslr.solvers.lasso import LassoPath
from sslr.solvers.ridge import RidgeSmoothers

ADJUSTMENT_FOLDS = 10
LASSO_GRID = 20
# Least squares on a support near the number of rows, or a collinear one, would make SZ explode. So the support
# is capped at this share of the rows, and each of its controls adds this ridge penalty.
MAX_SUPPORT_SHARE = 0.5
DAMPING = 0.1
# Held-out folds cost the cube of the rows. Among so many, a penalty with this multiple of the least error cannot win.
ROWS_WORTH_SCREENING, OVERFITS = 1000, 1.1


@dataclass(frozen=True)
class Adjusted:
    residuals: Floats
    """Y − SY, Z − SZ, and likewise for each surrogate."""
    tuning: dict[str, float]
    converged: bool


@dataclass(frozen=True)
class Smoother:
    """The labeled rows as S sees them: centred, and multiplied by `roots`, the roots of their weights, if any."""

    x: Floats
    scatter: Floats
    free: Floats
    """Fits on the controls that all rows have taught, such as Ẑ. They are not penalised."""
    ridge: RidgeSmoothers
    roots: Floats | None

    @staticmethod
    def of(
        covariates: Covariates,
        further_fits: Floats | None = None,
        weights: Floats | None = None,
        spectrum: tuple[Floats, Floats] | None = None,
    ) -> "Smoother":
        """Prepare S for the labeled rows, with an intercept, Ẑ and any `further_fits` unpenalised.

        `spectrum` holds the eigenvalues and eigenvectors of those rows' WW', if they are known.
        """
        x = covariates.x
        fits = [x @ exposure_lasso(covariates).coef]
        if further_fits is not None:
            fits.append(further_fits)
        roots = None
        if weights is not None:
            roots = np.sqrt(weights / weights.mean())
            x = _centred(x, roots)
        scatter = covariates.labeled_scatter if roots is None else x.T @ x
        free = _centred(np.column_stack(fits), roots)
        basis = [np.ones(len(x)) / np.sqrt(len(x)) if roots is None else roots / np.linalg.norm(roots)]
        for column in free.T:
            rest = column - np.transpose(basis) @ (basis @ column)
            if rest @ rest > 1e-9 * (column @ column) + 1e-18:
                basis.append(rest / np.linalg.norm(rest))
        if spectrum is None:
            ridge = RidgeSmoothers.of(unpenalised=np.column_stack(basis), penalised=x[:, 1:])
        else:
            ridge = RidgeSmoothers.of_spectrum(np.column_stack(basis), *spectrum)
        return Smoother(x=x, scatter=scatter, free=free, ridge=ridge, roots=roots)


def _centred(columns: Floats, roots: Floats | None) -> Floats:
    if roots is None:
        return columns - columns.mean(axis=0)
    return roots[:, None] * (columns - roots**2 @ columns / (roots @ roots))


@shared
def _plain_smoother(covariates: Covariates, is_ridge: bool) -> Smoother:
    diffuse = ridge_projection(covariates).diffuse if is_ridge else None
    if diffuse is None:
        return Smoother.of(covariates)
    # Where all rows are labeled, the ridge residual has decomposed the same matrix. That pays if it is a large one.
    is_decomposed = not covariates.unlabeled and not rows_outnumber_controls(covariates)
    spectrum = (covariates.controls * diffuse.eigenvalues, diffuse.coordinates) if is_decomposed else None
    return Smoother.of(covariates, diffuse.fit, spectrum=spectrum)


@shared
def adjust(sample: Sample, split: int, is_ridge: bool) -> Adjusted:
    """Remove the smoother's out-of-fold fit from Y and Z, which gives Ỹ and Z̃.

    For a ridge residual, S also leaves unpenalised the diffuse fit to which that is orthogonal.
    """
    covariates = sample.covariates
    folds = covariates.folds(split, ADJUSTMENT_FOLDS)
    targets = np.column_stack([sample.y, covariates.z])
    return smooth(_plain_smoother(covariates, is_ridge), targets, leading=2, folds=folds)


def smooth(smoother: Smoother, targets: Floats, leading: int, folds: list[Ints]) -> Adjusted:
    """Remove from each target its out-of-fold fit by S, a blend of a Lasso and a ridge regression on W.

    It is tuned for the first target, Y, given the others among the `leading` first: Z, and some surrogates.
    """
    targets = _centred(targets, smoother.roots)
    lasso, lasso_penalty, converged = _lasso_residuals(smoother, targets, leading, folds)
    candidates = _worth_trying(smoother.ridge, targets[:, :leading]).out_of_fold_residuals(targets, folds)
    best = int(np.argmin(_errors(candidates[:, :, :leading])))
    ridge = candidates[best]
    left = unexplained_outcome(ridge[:, :leading])
    gap = left - unexplained_outcome(lasso[:, :leading])
    differ = gap @ gap > 1e-12 * len(gap)
    weight = float(np.clip(left @ gap / (gap @ gap), 0, 1)) if differ else 1.0
    tuning = {
        "lambda_outcome": lasso_penalty,
        "ridge_penalty": float(smoother.ridge.penalties[best]) / len(targets),
        "lasso_weight": weight,
    }
    blend = weight * lasso + (1 - weight) * ridge
    return Adjusted(blend if smoother.roots is None else blend / smoother.roots[:, None], tuning, converged)


def _worth_trying(ridge: RidgeSmoothers, leading: Floats) -> RidgeSmoothers:
    """Among many rows, leave out the small penalties that overfit even when only one row is held out."""
    if len(leading) < ROWS_WORTH_SCREENING:
        return ridge
    errors = _errors(ridge.leave_one_out_residuals(leading))
    return ridge.largest(1 + int(np.flatnonzero(errors <= OVERFITS * errors.min()).max()))


def _errors(candidates: Floats) -> Floats:
    return np.array([np.square(unexplained_outcome(candidate)).sum() for candidate in candidates])


def unexplained_outcome(residuals: Floats) -> Floats:
    """Return what least squares on the other columns leaves of the first, Y − SY."""
    outcome, others = residuals[:, 0], residuals[:, 1:]
    return outcome - others @ np.linalg.lstsq(others, outcome, rcond=1e-8)[0]


@dataclass(frozen=True)
class _Partialled:
    """Training cross-products with X of some variables, their own, and their held-out values.

    The rows that leave the Gram matrix are the fold's, their sum, and `taken`. The held-out rows of X are the
    fold's plus `mixing` times the others, so that no copy of them is needed.
    """

    with_x: Floats
    own: Floats
    held: Floats
    mixing: Floats
    taken: tuple[Floats, ...] = ()

    def without(self, index: int, floor: float) -> "_Partialled":
        """Regress one variable out of all the others and out of X, unless it is constant in training."""
        square = self.own[index, index]
        if square <= floor:
            return self
        slopes = self.own[index] / square
        held = self.held[:, index]
        root = np.sqrt(square)
        return _Partialled(
            with_x=self.with_x - np.outer(slopes, self.with_x[index]),
            own=self.own - np.outer(slopes, self.own[index]),
            held=self.held - np.outer(held, slopes),
            mixing=np.column_stack([self.mixing, -held / root]),
            taken=(*self.taken, self.with_x[index] / root),
        )

    def held_x(self, removed: Floats) -> Floats:
        """Recover the held-out rows of some columns of X, or of a combination, from the same of the removed rows."""
        count = len(self.mixing)
        return removed[:count] + self.mixing @ removed[count : count + self.mixing.shape[1]]

    def error(self, removed: Floats, coef: Floats) -> float:
        residual = self.held[:, 0] - self.held_x(times_sparse(removed, coef))
        return float(residual @ residual)


def _lasso_residuals(
    smoother: Smoother, targets: Floats, leading: int, folds: list[Ints]
) -> tuple[Floats, float, bool]:
    """Fit Y on W penalised, and on the free fits and the other leading targets unpenalised.

    Return every target's out-of-fold residuals, λ, and whether the Lassos converged.

    For every target but Y, S is damped least squares on the free fits and the chosen controls.
    """
    x, roots = smoother.x, smoother.roots
    count = targets.shape[1]
    variables = np.column_stack([targets, smoother.free])
    with_x, own = variables.T @ x, variables.T @ variables
    floors = 1e-9 * np.diag(own) + 1e-18
    given_free_by_fold, lassos = [], []
    for rows in folds:
        removed = removal(variables, rows, roots)
        removed_x = removal(x, rows, roots, spare=len(own))
        roots_held = np.ones(len(rows)) if roots is None else roots[rows]
        rest = (len(x) if roots is None else roots @ roots) - roots_held @ roots_held
        given = _Partialled(
            with_x=with_x - removed.T @ removed_x[: len(removed)],
            own=own - removed.T @ removed,
            held=held_out(variables, rows, roots),
            mixing=roots_held[:, None] / np.sqrt(rest),
        )
        for index in range(count, len(own)):
            given = given.without(index, floors[index])
        given_free_by_fold.append(given)
        for index in range(1, leading):
            given = given.without(index, floors[index])
        gram = Gram(smoother.scatter, removed_x[: len(removed) + len(given.taken)])
        gram.removed[len(removed) :] = np.reshape(given.taken, (-1, x.shape[1]))
        path = LassoPath(gram, given.with_x[0], len(x) - len(rows), first=1)
        lassos.append(Fold(path, partial(given.error, gram.removed)))
    largest = max(np.abs(fold.path.linear[1:]).max(initial=0) / fold.path.count for fold in lassos)
    choice = cross_validate(lassos, float(largest) if largest > 1e-8 else 0.0, LASSO_GRID, MAX_SUPPORT_SHARE)

    residuals = np.empty(targets.shape)
    for rows, given, lasso, coef in zip(folds, given_free_by_fold, lassos, choice.fold_coefs, strict=True):
        varying = np.array([index for index in range(1, leading) if given.own[index, index] > floors[index]], np.intp)
        left = given.own[varying, 0] - given.with_x[varying] @ coef
        slopes = np.linalg.lstsq(given.own[np.ix_(varying, varying)], left, rcond=1e-9)[0]
        support = np.flatnonzero(coef)
        smoothed = given.held[:, :count].copy()
        removed = lasso.path.gram.removed[: len(rows) + given.mixing.shape[1], support]
        held_x = given.held_x(removed)
        if len(support):
            products = Block(smoother.scatter, support, np.ones(len(support))).formed() - removed.T @ removed
            products.flat[:: len(support) + 1] += DAMPING * len(support)
            smoothed[:, 1:] -= held_x @ dposv(products, given.with_x[1:count, support].T)[1]
        smoothed[:, 0] -= held_x @ coef[support] + (given.held[:, varying] - smoothed[:, varying]) @ slopes
        residuals[rows] = smoothed
    return residuals, choice.penalty, choice.converged
