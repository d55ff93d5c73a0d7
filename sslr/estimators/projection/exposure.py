"""The least-squares residual of the exposure on a set of controls, over all rows."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from sslr.arrays import Floats, Ints
from sslr.data.covariates import Covariates
from sslr.data.memo import shared
from sslr.estimators.lassos import exposure_lasso, residual_weights
from sslr.solvers.pivoting import independent_columns

# With fewer spare rows than this, a perfect fit says nothing about the exposure.
SPARE_ROWS = 5


@dataclass(frozen=True)
class Diffuse:
    """The part of the exposure that many weak controls predict together."""

    fit: Floats
    """In the labeled rows. Over all rows its mean square is 1, and ṽ is orthogonal to it."""
    strong: Ints
    """The controls that stand out from it."""
    doubt: float
    """How far θ̂ may be off for each unit of the outcome's slope on it, since its shape is only estimated."""
    coordinates: Floats
    """The labeled rows in K's eigenvectors."""
    eigenvalues: Floats
    """Of K."""
    power: Floats
    """ṽ's mean square along each eigenvector, smoothed over its neighbours; last, outside the controls' span."""

    def inflation(self, contrast: Floats) -> float:
        """Compute how much more ṽ'contrast varies than its rows' squares say, as both favour K's small eigenvalues."""
        excess = self.power[:-1] - self.power[-1]
        whole = self.power[-1] * (contrast @ contrast) + (contrast @ self.coordinates) ** 2 @ excess
        by_row = contrast**2 @ (self.power[-1] + self.coordinates**2 @ excess)
        return max(float(whole / by_row), 1.0) if by_row > 0 else 1.0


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
    diffuse: Diffuse | None = None
    """For a ridge residual, which is not orthogonal to the controls outside S."""

    @property
    def rank(self) -> int:
        return len(self.columns)

    @property
    def residual_noise(self) -> Floats:
        """ṽ / √(1 − h). The only carrier of a code has h = 1 and tells nothing."""
        room = 1 - self.leverage
        return np.where(room > 1e-8, self.exposure_residual / np.sqrt(np.maximum(room, 1e-8)), 0.0)

    def split_contrast(self, contrast: Floats) -> tuple[Floats, Floats, Floats]:
        """Regress `contrast` on I, padded with zeros on J, on W_S over all rows.

        Returns the residual on I and the whitened coefficients, then the fitted values on I.
        """
        loadings = self.whitened.T @ contrast
        fitted = self.whitened @ loadings
        return contrast - fitted, loadings, fitted


def room_among_labeled(hat_root: Floats, leverage: Floats) -> Floats:
    """Compute the share of a labeled row's noise that `split_contrast` leaves in that row: 1 − 2h + Σ_I H²."""
    spread = (np.linalg.multi_dot([hat_root, hat_root.T, hat_root]) * hat_root).sum(axis=1)
    return np.maximum(1 - 2 * leverage + spread, 1e-8)


def project(covariates: Covariates, candidates: Ints, instrument: Floats | None = None) -> Projection:
    """Regress Z on a maximal independent set of the candidate controls, over all rows.

    If given, `instrument` holds the weights of a ṽ to use in place of the residual. That ṽ is already orthogonal to the
    candidates, with Σ ṽ² = Σ ṽZ.
    """
    pooled = covariates.pooled_scatter
    columns, factor = independent_columns(pooled, candidates, covariates.total)
    loadings = solve_triangular(factor, pooled[columns, 0], lower=True, check_finite=False)
    coef = np.zeros(len(pooled))
    coef[columns] = solve_triangular(factor, loadings, lower=True, trans="T", check_finite=False)
    weights = residual_weights(coef) if instrument is None else instrument
    whitened = solve_triangular(factor, covariates.x[:, columns].T, lower=True, check_finite=False).T
    leverage = np.einsum("ij,ij->i", whitened, whitened)
    residual = covariates.x @ weights
    if instrument is None:
        residual_sum = max(float(pooled[0, 0] - loadings @ loadings), 0.0)
    else:
        residual_sum = max(float(pooled[0] @ instrument), 0.0)
    intercepts = 2 if covariates.unlabeled else 1
    spare_rows = covariates.total - len(columns) - intercepts
    unlabeled_dof = covariates.unlabeled - 1 - (len(columns) - leverage.sum())
    if unlabeled_dof >= 1:
        unlabeled_variance = max(residual_sum - residual @ residual, 0.0) / unlabeled_dof
    else:
        unlabeled_variance = residual_sum / max(spare_rows, 1)
    return Projection(
        columns=columns,
        factor=factor,
        whitened=whitened,
        weights=weights,
        exposure_residual=residual,
        leverage=leverage,
        spare_rows=spare_rows,
        residual_sum=residual_sum,
        unlabeled_variance=unlabeled_variance,
        unlabeled_dof=unlabeled_dof,
    )


@shared
def full_projection(covariates: Covariates) -> Projection:
    """Regress Z on all controls, as `ss-proj` does."""
    return project(covariates, np.arange(1, covariates.controls + 1))


@shared
def sparse_projection(covariates: Covariates) -> Projection:
    """Regress Z on the support of the exposure's Lasso, as `ss-proj-sparse` does."""
    return project(covariates, np.flatnonzero(exposure_lasso(covariates).coef))
