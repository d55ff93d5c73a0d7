"""How the inner loops are compiled, and the vector operations that they share."""

from collections.abc import Callable
from typing import Any

import numba

from sslr.arrays import Floats, Ints
from sslr.solvers.compiled_code import compiled_folder


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function with Numba, and keep its code between runs where that is possible.

    Sums may be reordered, so that loops vectorise. Infinities and NaN keep their meaning.
    """
    folder, before = compiled_folder(), numba.config.CACHE_DIR  # type: ignore[attr-defined]
    options: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    numba.config.CACHE_DIR = str(folder or before)  # type: ignore[attr-defined]
    try:
        return numba.njit(cache=folder is not None, **options)(function)
    finally:
        numba.config.CACHE_DIR = before  # type: ignore[attr-defined]


@compiled
def dot(left: Floats, right: Floats) -> float:
    """Compute left'right over the length of `left`. `right` may be longer."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@compiled
def add_scaled(target: Floats, factor: float, source: Floats) -> None:
    """Add factor · source to `target` in place. `source` may be longer."""
    for i in range(len(target)):
        target[i] += factor * source[i]


@compiled
def combine_rows(matrix: Floats, chosen: Ints, weights: Floats, out: Floats) -> None:
    """Set out = Σ weights[p] · matrix[chosen[p]], four rows at a time to spare memory traffic."""
    out[:] = 0.0
    whole = len(chosen) - len(chosen) % 4
    for p in range(0, whole, 4):
        a, b, c, d = matrix[chosen[p]], matrix[chosen[p + 1]], matrix[chosen[p + 2]], matrix[chosen[p + 3]]
        wa, wb, wc, wd = weights[p], weights[p + 1], weights[p + 2], weights[p + 3]
        for i in range(len(out)):
            out[i] += wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]
    for p in range(whole, len(chosen)):
        add_scaled(out, weights[p], matrix[chosen[p]])
