"""Intervals and p-values from an estimate and its standard error."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from sslr.errors import InputError


def critical_value(level: float, degrees_of_freedom: float) -> float:
    """Return the two-sided quantile of Student's t, or of the normal for infinite degrees of freedom."""
    if not 0 < level < 1:
        raise InputError("The confidence level must lie between 0 and 1, for example 0.95.")
    upper = (1 + level) / 2
    return float(ndtri(upper) if np.isinf(degrees_of_freedom) else stdtrit(degrees_of_freedom, upper))


def two_sided_p(statistic: float, degrees_of_freedom: float = np.inf) -> float:
    """Compute the p-value from Student's t, or from the normal for infinite degrees of freedom."""
    tail = -abs(statistic)
    return float(2 * (ndtr(tail) if np.isinf(degrees_of_freedom) else stdtr(degrees_of_freedom, tail)))


@dataclass(frozen=True)
class Lean:
    """If θ were δ above its estimate, the variance would be se² + slope · δ − curvature · δ².

    That is how a 0/1 outcome behaves, and it gives a score interval like Wilson's. With no lean, the interval is
    the usual symmetric one.
    """

    slope: float = 0.0
    curvature: float = 0.0

    def interval(self, estimate: float, std_error: float, critical: float) -> tuple[float, float]:
        """Return the ends of the interval: the estimate plus every δ with δ² ≤ critical² · variance(δ)."""
        shift = critical**2 * self.slope / 2
        stretch = 1 + critical**2 * self.curvature
        half = math.hypot(shift, math.sqrt(stretch) * critical * std_error)
        return estimate + (shift - half) / stretch, estimate + (shift + half) / stretch

    def statistic(self, estimate: float, std_error: float) -> float:
        """Compute the critical value at which the interval reaches zero."""
        ratio = estimate / std_error
        at_zero = 1 - self.slope / std_error * ratio - self.curvature * ratio**2
        return abs(ratio) / math.sqrt(max(at_zero, 1e-12))


SYMMETRIC = Lean()
