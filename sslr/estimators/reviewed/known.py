"""What everyone has beside the controls: the surrogates, and the exposure or the outcome if charts do not give it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from sslr.arrays import Floats, Ints
from sslr.data.covariates import Covariates, shared_with_surrogates, with_one_intercept
from sslr.errors import InputError
from sslr.estimators.projection.exposure import full_projection, room_among_labeled
from sslr.estimators.projection.instrument import rows_outnumber_controls


@dataclass(frozen=True, repr=False)
class Known:
    """K = (Z, S). Z is zero where only charts give it, and an outcome that everyone has is among S."""

    values: Floats
    """K in the labeled rows."""
    residuals: Floats
    """K⊥ = MK in the labeled rows."""
    products: Floats
    """K'MK over all rows."""
    coef: Floats
    """K⊥ = (x, S) · coef in any row."""
    hat_root: Floats
    """The labeled rows' block of the hat matrix H = 1 − M is hat_root · hat_root'."""
    leverage: Floats
    room_among_labeled: Floats

    def hat_between(self, first: Ints, second: Ints) -> Floats:
        """Compute the block of H between two sets of labeled rows."""
        return self.hat_root[first] @ self.hat_root[second].T


@shared_with_surrogates
def known_columns(by_cohort: Covariates) -> Known:
    """Remove an intercept and the controls from K over all rows, from the moments."""
    covariates = with_one_intercept(by_cohort)
    if not rows_outnumber_controls(covariates):
        raise InputError(
            "A reviewed exposure or control needs clearly more patients than controls, reviewed or not. "
            "Add unlabeled patients, or use fewer controls."
        )
    projection, surrogates = full_projection(covariates), covariates.surrogates
    with_x = np.column_stack([covariates.pooled_scatter[:, 0], surrogates.with_x])
    scatter = np.vstack([with_x[:1], np.column_stack([surrogates.with_x[0], surrogates.scatter])])
    loadings = solve_triangular(projection.factor, with_x[projection.columns], lower=True)
    coef = np.zeros((len(with_x) + len(surrogates.columns), len(scatter)))
    coef[[0, *range(len(with_x), len(coef))], range(len(scatter))] = 1.0
    coef[projection.columns] = -solve_triangular(projection.factor, loadings, lower=True, trans="T")

    root = np.column_stack([np.full(covariates.labeled, covariates.total**-0.5), projection.whitened])
    if root.shape[1] > len(root):
        # The same block from a square matrix, which costs less in every product.
        root = np.linalg.qr(root.T).R.T
    leverage = np.einsum("ij,ij->i", root, root)
    values = np.column_stack([covariates.z, surrogates.values])
    return Known(
        values=values,
        residuals=values - projection.whitened @ loadings,
        products=scatter - loadings.T @ loadings,
        coef=coef,
        hat_root=root,
        leverage=leverage,
        room_among_labeled=room_among_labeled(root, leverage),
    )
