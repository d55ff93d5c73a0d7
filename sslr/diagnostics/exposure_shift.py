"""Tests that the cohorts share one exposure model, which is what makes unlabeled rows usable.

If they do, the pooled residual ṽ is uncorrelated with every control among the labeled rows too. The cohorts may
differ in their controls, their intercept and their noise.
"""

import numpy as np
from scipy.special import chdtrc, stdtr

from sslr.arrays import Floats
from sslr.data.covariates import Covariates
from sslr.data.memo import shared
from sslr.diagnostics.check import Check
from sslr.estimators.lassos import exposure_lasso
from sslr.estimators.projection.exposure import Projection
from sslr.estimators.projection.instrument import automatic_projection
from sslr.inference.clusters import shares_by_unit, sum_by_cluster

LEVEL = 0.03
MIN_UNLABELED_DOF = 5
# With more contrasts, their correlations are summed along this many random directions (Hutchinson).
PROBES = 256


@shared
def check_exposure_shift(covariates: Covariates) -> Check:
    """Check that the controls predict the exposure alike in the labeled and the unlabeled cohort."""
    p_value = shift_p_value(covariates)
    if p_value is None:
        return Check("exposure_shift", None, False, "There are too few unlabeled rows or controls to compare.")
    if p_value >= LEVEL:
        message = "No sign that the controls predict the exposure differently in the two cohorts."
        return Check("exposure_shift", p_value, False, message)
    message = (
        "The controls predict the exposure differently for labeled and unlabeled patients, so the unlabeled rows "
        "may add bias instead of removing it. Compare with the supervised result, and restrict the unlabeled "
        "cohort to patients who could have been labeled."
    )
    return Check("exposure_shift", p_value, True, message)


def shift_p_value(covariates: Covariates) -> float | None:
    """Test that ṽ is uncorrelated with the controls among the labeled rows. None if there is too little to test.

    It is Bonferroni over three tests: along the fitted Ẑ, the worst single control, and all controls together.
    """
    projection = automatic_projection(covariates)
    if projection.unlabeled_dof < MIN_UNLABELED_DOF or not projection.rank:
        return None
    predicted = covariates.x @ exposure_lasso(covariates).coef
    contrasts = np.column_stack([predicted, covariates.x[:, np.sort(projection.columns)]])
    covariance = _Covariance(covariates, projection, contrasts)
    variances = covariance.diagonal
    # A contrast that the projection absorbs whole, as when a control varies in one cohort only, tests nothing.
    testable = variances > 1e-8 * _column_dots(contrasts, contrasts) * projection.residual_sum / covariates.total
    spread = np.sqrt(np.where(testable, variances, np.inf))
    statistics = contrasts.T @ projection.exposure_residual / spread
    count = int(testable[1:].sum())
    if not count:
        return None

    shares = shares_by_unit(covariates.clusters, projection.exposure_residual)
    tails = 2 * stdtr(min(projection.unlabeled_dof, len(shares) - 1), -np.abs(statistics))
    # Satterthwaite's scaled chi-square for a sum of correlated squares.
    scale = 1 + covariance.squares_off_diagonal(np.append(0.0, 1 / spread[1:])) / count
    together = chdtrc(count / scale, statistics[1:] @ statistics[1:] / scale)
    return float(min(3 * min(tails[0], count * tails[1:].min(), together), 1.0))


class _Covariance:
    """The covariance of contrasts'ṽ.

    A variance is never below its constant-noise value, which rare codes would undershoot.
    """

    def __init__(self, covariates: Covariates, projection: Projection, contrasts: Floats) -> None:
        whitened, noise = projection.whitened, projection.residual_noise
        if len(whitened) < 1.3 * projection.rank:
            self._fitted = whitened @ whitened.T @ contrasts
        else:
            self._fitted = projection.split_contrast(contrasts)[2]
        self._residual = contrasts - self._fitted
        self._scores = self._residual * noise[:, None]
        floor = _column_dots(self._residual, self._residual) * np.mean(noise**2)
        squares = _column_dots(self._scores, self._scores)
        design_effect = np.ones(contrasts.shape[1])
        if covariates.clusters is not None:
            self._scores = sum_by_cluster(covariates.clusters, self._scores)[1]
            independent = squares
            squares = _column_dots(self._scores, self._scores)
            design_effect = np.maximum(squares / np.maximum(independent, 1e-300), 1.0)
            design_effect = np.maximum(design_effect, np.median(design_effect))
        self._roots = np.sqrt(projection.unlabeled_variance * design_effect)
        unlabeled = self._roots**2 * _column_dots(self._residual, self._fitted)
        self._unfloored = unlabeled + squares
        self.diagonal = unlabeled + np.maximum(squares, floor)

    def squares_off_diagonal(self, factors: Floats) -> float:
        """Sum the squared covariances between different contrasts, with each contrast multiplied by its factor."""
        probes = np.eye(len(factors)) if len(factors) <= PROBES else _random_signs(len(factors)) / np.sqrt(PROBES)
        probes *= factors[:, None]
        roots = self._roots[:, None]
        products = roots * (self._residual.T @ (self._fitted @ (roots * probes)))
        products += self._scores.T @ (self._scores @ probes) - self._unfloored[:, None] * probes
        return float(np.square(factors[:, None] * products).sum())


def _random_signs(count: int) -> Floats:
    return np.random.default_rng(0).choice([-1.0, 1.0], (count, PROBES))


def _column_dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->j", left, right)
