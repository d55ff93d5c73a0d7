"""How much the median over random splits depends on the seed, and when more splits would change little."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from sslr.inference.result import Estimate, median_of_splits

FEWEST_SPLITS = 3
# In standard errors.
STEADY = 0.1
# For an estimator that is only compared with the answer. Its standard error includes the spread of its splits.
STEADY_FOR_A_CHECK = 0.5
# A few splits may agree by chance, so their spread is taken at this one-sided confidence limit.
CONFIDENCE = 0.9


def median_noise(values: Sequence[float]) -> float:
    """Estimate the standard deviation of the values' median, as if they were normal."""
    return float(np.sqrt(np.pi / 2 / len(values)) * np.std(values, ddof=1))


def seed_shift(splits: Sequence[Estimate]) -> float:
    """Estimate how far another seed may move the estimate, in standard errors. Without one, any spread is too far."""
    if len(splits) < FEWEST_SPLITS:
        return np.inf
    # A test has no estimate, so its p-value stands in.
    values = [one.value if one.value is not None else (one.p_value or 0.0) for one in splits]
    noise = median_noise(values)
    std_error = median_of_splits(splits).std_error
    freedom = len(splits) - 1
    if not std_error:
        return np.inf if noise else 0.0
    return float(np.sqrt(2 * freedom / chdtri(freedom, CONFIDENCE)) * noise / std_error)
