"""What all rows teach about the surrogates, and how far the labels say to trust them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from sslr.arrays import Floats, Ints
from sslr.data.covariates import Covariates, shared_with_surrogates
from sslr.estimators.projection.instrument import automatic_projection

MAX_LEADING = 3
LABELS_PER_LEADING = 20
# The t statistic from which a surrogate clearly predicts the outcome.
CLEAR = 3.0
# In rows' worth of a surrogate's own variance, times the number of surrogates.
PENALTIES = np.array([1e-6, *np.geomspace(0.1, 1000, 9)])


@dataclass(frozen=True)
class SurrogateFits:
    """Each surrogate's least-squares fit on Z and W over all rows."""

    slopes: Floats
    """δ: Z's coefficients."""
    on_controls: Floats
    """Ŝ: the fits on W alone, in the labeled rows."""
    residuals: Floats
    """S⊥, in the labeled rows."""
    coef: Floats
    """S⊥ = S − x · coef."""
    left: Floats
    """The share of each surrogate's variance that the controls leave."""


@shared_with_surrogates
def surrogate_fits(covariates: Covariates) -> SurrogateFits:
    """Regress each surrogate on Z and W over all rows, from the moments."""
    projection = automatic_projection(covariates)
    surrogates = covariates.surrogates
    loadings = solve_triangular(projection.factor, surrogates.with_x[projection.columns], lower=True)
    slopes = projection.weights @ surrogates.with_x / projection.residual_sum
    coef = np.outer(projection.weights, slopes)
    coef[projection.columns] += solve_triangular(projection.factor, loadings, lower=True, trans="T")
    return SurrogateFits(
        slopes=slopes,
        on_controls=projection.whitened @ loadings,
        residuals=surrogates.values - covariates.x @ coef,
        coef=coef,
        left=1 - np.square(loadings).sum(axis=0) / covariates.total,
    )


def leading_surrogates(y: Floats, z: Floats, surrogates: Floats, weights: Floats) -> list[int]:
    """Choose the few that clearly predict Y given Z, one after another. A useless one then costs nothing."""
    roots = np.sqrt(weights / weights.sum())
    table = roots[:, None] * np.column_stack([y, surrogates])
    effective = 1 / np.square(roots**2).sum()
    most = min(MAX_LEADING, max(len(y) // LABELS_PER_LEADING, 1))
    chosen: list[int] = []
    known = [roots, roots * z]
    while surrogates.shape[1] and len(chosen) < most:
        rest = table - np.transpose(known) @ np.linalg.lstsq(np.transpose(known), table, rcond=1e-9)[0]
        lengths = np.square(rest).sum(axis=0)
        explained = (rest[:, 0] @ rest[:, 1:]) ** 2 / np.where(lengths[1:] > 1e-9, lengths[1:], np.inf)
        # Of surrogates tied up to rounding take the first, so that units do not decide between them.
        best = int(np.argmax(explained >= explained.max() * (1 - 1e-9)))
        if lengths[0] < 1e-12 or effective * explained[best] <= CLEAR**2 * (lengths[0] - explained[best]):
            break
        chosen.append(best)
        known.append(table[:, 1 + best])
    return chosen


def surrogate_weights(
    outcome: Floats, exposure: Floats, variates: Floats, weights: Floats, leading: int, folds: list[Ints]
) -> tuple[Floats, float]:
    """Fit each row's κ on the other folds, by ridge regression of Ỹ on the variates given Z̃. Return its penalty too.

    The `leading` first variates are not penalised. Held-out error chooses the penalty of the others.
    """
    count = variates.shape[1]
    roots = np.sqrt(weights / weights.mean())
    table = roots[:, None] * np.column_stack([outcome, np.ones(len(outcome)), exposure, variates])
    products = table.T @ table
    penalised = np.arange(2 + count) >= 2 + leading
    scale = np.diag(products)[1:] / len(table) + 1e-9
    penalties = PENALTIES * (count - leading) if count > leading else PENALTIES[:1]
    ridges = np.eye(2 + count) * (np.where(penalised, penalties[:, None], 1e-9) * scale)[:, None, :]
    errors = np.zeros(len(penalties))
    coefs = []
    for rows in folds:
        training = products - table[rows].T @ table[rows]
        coefs.append(np.linalg.solve(training[1:, 1:] + ridges, training[None, 1:, :1])[:, :, 0])
        errors += np.square(table[rows, :1] - table[rows, 1:] @ coefs[-1].T).sum(axis=0)
    best = int(np.argmax(errors <= errors.min() * (1 + 1e-9)))
    by_row = np.empty(variates.shape)
    for rows, coef in zip(folds, coefs, strict=True):
        by_row[rows] = coef[best, 2:]
    return by_row, float(penalties[best]) / len(table)
