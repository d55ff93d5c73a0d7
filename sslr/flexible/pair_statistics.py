"""Rough robust t statistics of many products at once."""

import numpy as np

from sslr.arrays import Floats


def product_statistics(left: np.ndarray, right: np.ndarray, residual: Floats) -> Floats:
    """Score the product of each centred column on the left with each on the right, for explaining the residual."""
    left, right = left.astype(np.float32, copy=False), right.astype(np.float32, copy=False)
    narrow = residual.astype(np.float32)[:, None]
    weights = np.maximum(narrow**2, np.mean(narrow**2) / 4)
    return np.asarray((left * narrow).T @ right / np.sqrt((left**2 * weights).T @ right**2 + 1e-6))


def excess(squares: Floats) -> Floats:
    """Say by how many standard deviations each row's sum of t² exceeds what chance gives."""
    count = squares.shape[-1]
    return np.asarray((squares.sum(axis=-1) - count) / np.sqrt(2 * count))
