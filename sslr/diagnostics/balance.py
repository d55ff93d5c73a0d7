"""How far apart the labeled and unlabeled patients are, column by column."""

from collections.abc import Sequence

import numpy as np

from sslr.arrays import Floats
from sslr.data.moments import MomentsLike

# Stands for the infinite distance between two different constants.
SEPARATED = 99.0


def mean_and_sd(folds: Sequence[MomentsLike]) -> tuple[Floats, Floats]:
    """Pool the folds' moments into each column's mean and standard deviation."""
    filled = [(fold.count, fold.mean, fold.squares) for fold in folds if fold.count]
    counts, means, diagonals = map(np.array, zip(*filled, strict=True))
    mean = means[0] + counts @ (means - means[0]) / counts.sum()
    squares = diagonals.sum(axis=0) + counts @ (means - mean) ** 2
    return mean, np.sqrt(np.maximum(squares, 0) / counts.sum())


def standardised_differences(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> Floats:
    """Divide the gap in means by the root mean of the two variances, so that one side may have no variation.

    Each side is a mean and a standard deviation, as from `mean_and_sd`.
    """
    first_mean, first_sd = first
    second_mean, second_sd = second
    spread = np.sqrt((first_sd**2 + second_sd**2) / 2)
    gap = first_mean - second_mean
    gap = np.where(np.abs(gap) <= 1e-14 * np.abs(first_mean), 0.0, gap)
    return np.clip(gap / np.maximum(spread, np.abs(gap) / SEPARATED + 1e-300), -SEPARATED, SEPARATED)
