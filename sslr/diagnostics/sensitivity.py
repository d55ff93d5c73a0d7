"""The robustness value of Cinelli and Hazlett (2020)."""

import numpy as np

from sslr.data.covariates import Covariates
from sslr.estimators.projection.exposure import automatic_projection
from sslr.inference.result import critical_value


def residual_dof(covariates: Covariates) -> float:
    """The labeled rows less their share of the projection. With no unlabeled rows it is least squares' n − d − 2."""
    return max(covariates.labeled - float(automatic_projection(covariates).leverage.sum()) - 2, 2.0)


def robustness_value(statistic: float, dof: float, level: float | None = None) -> float:
    """The share of both Y's and Z's residual variance that a confounder must explain to bring the estimate to zero.

    With `level`, to bring the edge of that interval to zero.
    """
    strength = abs(statistic) / np.sqrt(dof)
    threshold = 0.0 if level is None else critical_value(level, dof - 1) / np.sqrt(dof - 1)
    if strength <= threshold:
        return 0.0
    if strength * threshold > 1:
        return float((strength**2 - threshold**2) / (1 + strength**2))
    return float(2 / (1 + np.sqrt(1 + 4 / (strength - threshold) ** 2)))
