"""Which residual of the exposure `auto` uses, and whether the controls leave any."""

import numpy as np
from scipy.linalg import solve_triangular

from sslr.arrays import Floats, Ints
from sslr.data.covariates import Covariates, with_one_intercept
from sslr.data.memo import shared
from sslr.data.sample import Sample
from sslr.errors import DeterminedExposure
from sslr.estimators.projection.exposure import SPARE_ROWS, Projection, full_projection, sparse_projection
from sslr.estimators.projection.ridge_residual import MAX_RANK_SHARE, ridge_projection
from sslr.solvers.pivoting import independent_columns

# The share of the exposure's variance below which the controls determine it.
DETERMINED = 1e-8


def as_projected(sample: Sample) -> Covariates:
    """Return the covariates as `auto` centres them."""
    return with_one_intercept(sample.covariates) if sample.is_assisted else sample.covariates


def rows_outnumber_controls(covariates: Covariates) -> bool:
    """Tell whether the controls' rank is so far below N that least squares can remove them all."""
    return full_projection(covariates).rank <= MAX_RANK_SHARE * covariates.total


def automatic_projection(covariates: Covariates) -> Projection:
    """Return `auto`'s ṽ: the least-squares residual where the rows suffice, and else the ridge residual."""
    return full_projection(covariates) if rows_outnumber_controls(covariates) else ridge_projection(covariates)


@shared
def require_free_exposure(covariates: Covariates, among_labeled: bool = True) -> None:
    """Refuse an exposure that is a linear function of the controls, in all rows or in the labeled ones.

    Nearly as many rare codes as rows can fit a 0/1 exposure by chance, so then only the selected controls count.
    """
    projection = full_projection(covariates) if rows_outnumber_controls(covariates) else sparse_projection(covariates)
    determined = projection.spare_rows >= SPARE_ROWS and projection.residual_sum <= DETERMINED * covariates.total
    if determined:
        raise DeterminedExposure(
            _chief_controls(covariates, projection.columns, projection.weights[projection.columns])
        )
    if among_labeled:
        _require_free_among_labeled(covariates)


def _require_free_among_labeled(covariates: Covariates) -> None:
    if not covariates.unlabeled or not 0 < covariates.controls <= MAX_RANK_SHARE * covariates.labeled:
        return
    scatter = covariates.labeled_scatter
    columns, factor = independent_columns(scatter, np.arange(1, len(scatter)), covariates.labeled)
    loadings = solve_triangular(factor, scatter[columns, 0], lower=True, check_finite=False)
    if scatter[0, 0] - loadings @ loadings <= DETERMINED * scatter[0, 0]:
        coef = solve_triangular(factor, loadings, lower=True, trans="T", check_finite=False)
        raise DeterminedExposure(_chief_controls(covariates, columns, coef))


def _chief_controls(covariates: Covariates, controls: Ints, coef: Floats) -> list[int]:
    """List the rows' columns for the controls whose standardised coefficient is more than rounding."""
    order = np.argsort(-np.abs(coef), kind="stable")
    return covariates.columns[controls[order][np.abs(coef[order]) > 1e-3]].tolist()
