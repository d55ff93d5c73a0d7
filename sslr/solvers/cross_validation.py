"""Choosing the Lasso's λ by held-out error, with all folds walking down one grid together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sslr.arrays import Floats
from sslr.solvers.lasso import LassoPath

GRID_END = 0.02
SMALLEST_SHARE = 1e-6
# A fit with this many coefficients per training row only interpolates.
SATURATED = 0.9
PATIENCE = 3


@dataclass(frozen=True)
class Fold:
    path: LassoPath
    held_out_error: Callable[[Floats], float]


@dataclass(frozen=True)
class Choice:
    penalty: float
    fold_coefs: list[Floats]
    converged: bool


def cross_validate(folds: Sequence[Fold], largest: float, grid_size: int = 30, saturated: float = SATURATED) -> Choice:
    """Choose the λ of least held-out error, on a grid of `grid_size` values from `largest` to 2% of it.

    The grid goes on while its last value is the best. It stops early once the error has stayed above its
    minimum for three values and the support has grown well past the minimum's, since the densest fits cost
    most and then only overfit.
    """
    ratio = GRID_END ** (1 / (grid_size - 1))
    best_error, best_step, best_size = np.inf, 0, 0.0
    best = Choice(largest, [np.zeros_like(fold.path.linear) for fold in folds], converged=True)
    if largest <= 0:
        return best
    for step in range(int(np.log(SMALLEST_SHARE) / np.log(ratio))):
        solutions = [fold.path.solve(largest * ratio**step) for fold in folds]
        if step and any(fold.path.size > saturated * fold.path.count for fold in folds):
            break
        error = sum(fold.held_out_error(solution.coef) for fold, solution in zip(folds, solutions, strict=True))
        size = sum(fold.path.size for fold in folds) / len(folds)
        # The margin keeps rounding from choosing between equal fits.
        if error < best_error * (1 - 1e-7):
            best_error, best_step, best_size = error, step, size
            coefs = [solution.coef for solution in solutions]
            best = Choice(solutions[0].penalty, coefs, all(solution.converged for solution in solutions))
        overfits = step - best_step >= PATIENCE and size >= 1.5 * best_size + 20
        grid_ended = step >= grid_size - 1 and step > best_step
        if overfits or grid_ended:
            break
    return best
