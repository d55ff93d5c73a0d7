"""The least-squares residual of the exposure on a set of controls, over all rows."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from sslr.arrays import Floats, Ints
from sslr.data.covariates import Covariates, shared, with_one_intercept
from sslr.data.sample import Sample
from sslr.errors import InputError
from sslr.estimators.lassos import exposure_lasso, residual_weights
from sslr.solvers.pivoting import independent_columns

# The share of the exposure's variance below which the controls determine it.
DETERMINED = 1e-8
# With fewer spare rows than this, a perfect fit says nothing about the exposure.
SPARE_ROWS = 5
MAX_RANK_SHARE = 0.75
SPARSE_NOTE = (
    "There are too few rows to adjust for every control, so this result assumes that few controls predict "
    "the exposure. More unlabeled rows would remove that assumption."
)


@dataclass(frozen=True)
class Projection:
    """S is `columns`, and G = Σ W_S W_S' = factor · factor'."""

    columns: Ints
    factor: Floats
    whitened: Floats
    """W_S · factor'⁻¹ on the labeled rows, so that their block of the hat matrix is whitened · whitened'."""
    weights: Floats
    """The vector that turns x into ṽ."""
    exposure_residual: Floats
    """ṽ on the labeled rows."""
    leverage: Floats
    spare_rows: int
    residual_sum: float
    """Σ ṽ² over all rows."""
    unlabeled_variance: float
    unlabeled_dof: float

    @property
    def rank(self) -> int:
        return len(self.columns)

    @property
    def residual_noise(self) -> Floats:
        """ṽ / √(1 − h). The only carrier of a code has h = 1 and tells nothing."""
        room = 1 - self.leverage
        return np.where(room > 1e-8, self.exposure_residual / np.sqrt(np.maximum(room, 1e-8)), 0.0)

    def split_contrast(self, contrast: Floats) -> tuple[Floats, Floats, Floats]:
        """Regresses `contrast` on I, padded with zeros on J, on W_S over all rows.

        Returns the residual on I and the whitened coefficients, then the fitted values on I.
        """
        loadings = self.whitened.T @ contrast
        fitted = self.whitened @ loadings
        return contrast - fitted, loadings, fitted


def _project(covariates: Covariates, candidates: Ints) -> Projection:
    pooled = covariates.pooled_scatter
    columns, factor = independent_columns(pooled, candidates, covariates.total)
    loadings = solve_triangular(factor, pooled[columns, 0], lower=True, check_finite=False)
    coef = np.zeros(len(pooled))
    coef[columns] = solve_triangular(factor, loadings, lower=True, trans="T", check_finite=False)
    weights = residual_weights(coef)
    whitened = solve_triangular(factor, covariates.x[:, columns].T, lower=True, check_finite=False).T
    leverage = np.einsum("ij,ij->i", whitened, whitened)
    residual = covariates.x @ weights
    residual_sum = max(float(pooled[0, 0] - loadings @ loadings), 0.0)
    spare_rows = covariates.total - len(columns) - (2 if covariates.unlabeled else 1)
    unlabeled_dof = covariates.unlabeled - 1 - (len(columns) - leverage.sum())
    if unlabeled_dof >= 1:
        unlabeled_variance = max(residual_sum - residual @ residual, 0.0) / unlabeled_dof
    else:
        unlabeled_variance = residual_sum / max(spare_rows, 1)
    return Projection(
        columns,
        factor,
        whitened,
        weights,
        residual,
        leverage,
        spare_rows,
        residual_sum,
        unlabeled_variance,
        unlabeled_dof,
    )


@shared
def full_projection(covariates: Covariates) -> Projection:
    return _project(covariates, np.arange(1, covariates.controls + 1))


@shared
def sparse_projection(covariates: Covariates) -> Projection:
    return _project(covariates, np.flatnonzero(exposure_lasso(covariates).coef))


def as_projected(sample: Sample) -> Covariates:
    """The covariates as `auto` centres them."""
    return with_one_intercept(sample.covariates) if sample.is_assisted else sample.covariates


def rows_outnumber_controls(covariates: Covariates) -> bool:
    return full_projection(covariates).rank <= MAX_RANK_SHARE * covariates.total


def automatic_projection(covariates: Covariates) -> Projection:
    return (full_projection if rows_outnumber_controls(covariates) else sparse_projection)(covariates)


@shared
def require_free_exposure(covariates: Covariates) -> None:
    """Refuses an exposure that is a linear function of the controls, in all rows or in the labeled ones.

    Nearly as many rare codes as rows can fit a 0/1 exposure by chance, so then only the selected controls count.
    """
    projection = automatic_projection(covariates)
    determined = projection.spare_rows >= SPARE_ROWS and projection.residual_sum <= DETERMINED * covariates.total
    if determined or _determined_among_labeled(covariates):
        raise InputError(
            "The controls determine the exposure exactly, so its coefficient cannot be told from theirs. "
            "Exclude the controls that copy it or add up to it."
        )


def _determined_among_labeled(covariates: Covariates) -> bool:
    if not covariates.unlabeled or not 0 < covariates.controls <= MAX_RANK_SHARE * covariates.labeled:
        return False
    scatter = covariates.labeled_scatter
    columns, factor = independent_columns(scatter, np.arange(1, len(scatter)), covariates.labeled)
    loadings = solve_triangular(factor, scatter[columns, 0], lower=True, check_finite=False)
    return bool(scatter[0, 0] - loadings @ loadings <= DETERMINED * scatter[0, 0])
