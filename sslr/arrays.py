"""The kinds of array that the whole project passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Keys = NDArray[np.uint64]
Mask = NDArray[np.bool_]


def higher_of_two(values: Floats) -> Mask | None:
    """Mark the rows that have the higher of a column's two values. None if it has more than two."""
    highest = values == values.max()
    return highest if (highest | (values == values.min())).all() else None
