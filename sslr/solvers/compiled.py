"""How the inner loops are compiled, and the two vector operations that they share."""

from collections.abc import Callable
from typing import Any

import numba

from sslr.rows import Floats


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Sums may be reordered, so that loops vectorise. Infinities and NaN keep their meaning."""
    return numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")(function)


@compiled
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@compiled
def add_scaled(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]
