"""The robustness value of Cinelli and Hazlett (2020)."""

import numpy as np

from sslr.data.sample import Sample
from sslr.estimators.projection.assisted import outcome_noise
from sslr.estimators.projection.instrument import as_projected, automatic_projection
from sslr.estimators.reviewed.solution import solve_split
from sslr.inference.interval import critical_value
from sslr.inference.result import Result


def residual_dof(sample: Sample, result: Result) -> float:
    """Compute the degrees of freedom for the robustness value.

    They are the labeled rows less their share of the projection. With no unlabeled rows, that is n − d − 2.

    With surrogates or unequal chances, it is the number of rows that would give least squares this precision.
    """
    covariates = as_projected(sample)
    if not sample.is_assisted or not covariates.unlabeled or result.std_error is None:
        return max(covariates.labeled - float(automatic_projection(covariates).leverage.sum()) - 2, 2.0)
    if sample.reviewed is None:
        told, left = outcome_noise(sample)
        residual, information = told + left, automatic_projection(covariates).residual_sum
    else:
        solution = solve_split(sample, 0)
        residual, information = solution.whole(solution.residual), solution.information
    noise = np.average(residual**2, weights=1 / sample.draw.probability)
    rows = noise * covariates.total / information / (result.std_error / sample.unit) ** 2
    return float(np.clip(rows, 2.0, covariates.total))


def robustness_value(statistic: float, dof: float, level: float | None = None) -> float:
    """Compute the share of both Y's and Z's residual variance that a confounder must explain to zero the estimate.

    With `level`, to bring the edge of that interval to zero.
    """
    strength = abs(statistic) / np.sqrt(dof)
    threshold = 0.0 if level is None else critical_value(level, dof - 1) / np.sqrt(dof - 1)
    if strength <= threshold:
        return 0.0
    if strength * threshold > 1:
        return float((strength**2 - threshold**2) / (1 + strength**2))
    return float(2 / (1 + np.sqrt(1 + 4 / (strength - threshold) ** 2)))
