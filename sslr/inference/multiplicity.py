"""Adjustments for testing several coefficients at once."""

from collections.abc import Sequence

import numpy as np

from sslr.arrays import Floats


def holm(p_values: Sequence[float]) -> Floats:
    """Adjust p-values so as to control the chance of any false rejection."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def benjamini_hochberg(p_values: Sequence[float]) -> Floats:
    """Adjust p-values so as to control the expected share of false rejections."""
    order = np.argsort(p_values)[::-1]
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum.accumulate(np.sort(p_values)[::-1] * len(order) / np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def simultaneous_level(level: float, count: int) -> float:
    """Compute Šidák's level for each interval. For jointly normal estimates it holds under any correlation."""
    return float(level ** (1 / count))
