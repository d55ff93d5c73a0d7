"""`zb`: the test of Zhu and Bradic for a dense linear model, here of θ = 0."""

import numpy as np

from sslr.arrays import Floats
from sslr.data.covariates import Covariates
from sslr.data.memo import shared
from sslr.data.sample import Sample
from sslr.inference.interval import two_sided_p
from sslr.inference.result import Estimate
from sslr.solvers.dantzig import solve_dantzig


def _penalty(covariates: Covariates) -> float:
    return float(np.sqrt(2) * covariates.noise_level(covariates.labeled))


def _dantzig_residual(covariates: Covariates, values: Floats) -> tuple[Floats, bool]:
    """Return what the Dantzig selector on W leaves of `values`, and whether it converged.

    `values` has variance 1, so the bound needs no estimate of the noise.
    """
    controls = covariates.x[:, 1:]
    count = covariates.labeled
    scatter = covariates.labeled_scatter[1:, 1:] / count
    solution = solve_dantzig(scatter, controls.T @ values / count, _penalty(covariates))
    return values - controls @ solution.coef, solution.converged


@shared
def _exposure_residual(covariates: Covariates) -> tuple[Floats, bool]:
    return _dantzig_residual(covariates, covariates.z)


def test(sample: Sample, split: int) -> Estimate:
    """Test θ = 0, under which √n times the correlation of Z's and Y's Dantzig residuals on W is standard normal."""
    covariates = sample.covariates
    exposure, exposure_solved = _exposure_residual(covariates)
    outcome, outcome_solved = _dantzig_residual(covariates, sample.y)
    correlation = exposure @ outcome / (np.linalg.norm(exposure) * np.linalg.norm(outcome))
    return Estimate(
        None,
        p_value=two_sided_p(np.sqrt(covariates.labeled) * correlation),
        tuning={"lambda": _penalty(covariates)},
        converged=exposure_solved and outcome_solved,
    )
