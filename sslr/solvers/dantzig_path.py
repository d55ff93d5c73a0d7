"""The compiled core of the Dantzig selector: a dense parametric simplex method in λ.

The program is min ‖b‖₁ subject to |c − Ab| ≤ λ, row by row. A basis pairs k non-zero coefficients
(`support`) with k tight rows (`tight`), and `inverse` is the inverse of A[tight, support]. Lowering λ moves b
along a line until a row becomes tight or a coefficient reaches zero; a dual ratio test then mends the basis.
"""

import numpy as np

from sslr.arrays import Floats, Ints
from sslr.solvers.compiled import add_scaled, combine_rows, compiled, dot

REACHED, INFEASIBLE, PAUSED = 0, 1, 2
PIVOT = 1e-8


@compiled
def _primal_event(
    penalty: float, residual: Floats, drift: Floats, row_signs: Floats, values: Floats, slopes: Floats
) -> tuple[float, int, int]:
    """Find how far λ can fall, and the row that then becomes tight or the position whose coefficient vanishes.

    `values` and `slopes` are the sizes of the coefficients and their growth.
    """
    step, row, position = np.inf, -1, -1
    for i in range(len(residual)):
        if row_signs[i] == 0:
            for side in (1.0, -1.0):
                closing = 1.0 - side * drift[i]
                room = max(penalty - side * residual[i], 0.0)
                if closing > PIVOT and room < step * closing:
                    step, row = room / closing, i
    for p in range(len(values)):
        if slopes[p] < -PIVOT and max(values[p], 0.0) < -step * slopes[p]:
            step, row, position = -max(values[p], 0.0) / slopes[p], -1, p
    return step, row, position


@compiled
def _dual_event(
    correlation: Floats, change: Floats, signs: Floats, values: Floats, slopes: Floats
) -> tuple[float, int, int]:
    """Find the dual step, and the column that then enters or the position of the row that is released."""
    step, column, position = np.inf, -1, -1
    for j in range(len(correlation)):
        if signs[j] == 0 and abs(change[j]) > PIVOT:
            reach = max(1.0 - np.sign(change[j]) * correlation[j], 0.0) / abs(change[j])
            if reach < step:
                step, column = reach, j
    for q in range(len(values)):
        if slopes[q] < -PIVOT and max(values[q], 0.0) < -step * slopes[q]:
            step, column, position = -max(values[q], 0.0) / slopes[q], -1, q
    return step, column, position


@compiled
def _subtract_outer(inverse: Floats, size: int, left: Floats, right: Floats, pivot: float) -> None:
    for p in range(size):
        add_scaled(inverse[p, :size], -left[p] / pivot, right)


@compiled
def follow_path(
    by_row: Floats,
    by_column: Floats,
    penalty: float,
    target: float,
    max_pivots: int,
    size: int,
    support: Ints,
    tight: Ints,
    inverse: Floats,
    signs: Floats,
    row_signs: Floats,
    coef: Floats,
    dual: Floats,
    residual: Floats,
    correlation: Floats,
) -> tuple[float, int, int, int]:
    """Lower λ towards `target`. Return λ, the size of the basis, the status and the pivots taken.

    `by_row` is A and `by_column` its transpose; `residual` is c − Ab and `correlation` is A'·dual.
    """
    width = len(coef)
    drift, change = np.empty(len(residual)), np.empty(width)
    slope, left, right, gathered = np.empty(width), np.empty(width), np.empty(width), np.empty(width)
    values, growth = np.empty(width), np.empty(width)
    for pivots in range(max_pivots):
        for q in range(size):
            gathered[q] = row_signs[tight[q]]
        for p in range(size):
            slope[p] = dot(inverse[p, :size], gathered)
            values[p], growth[p] = abs(coef[support[p]]), signs[support[p]] * slope[p]
        combine_rows(by_column, support[:size], slope, drift)
        step, row, vanished = _primal_event(penalty, residual, drift, row_signs, values[:size], growth[:size])
        arrived = step >= penalty - target
        step = min(step, penalty - target)
        for p in range(size):
            coef[support[p]] += step * slope[p]
        add_scaled(residual, -step, drift)
        if arrived:
            return target, size, REACHED, pivots
        penalty -= step

        # The dual of the tight rows moves along −side · right.
        if row >= 0:
            side = np.sign(residual[row])
            right[:size] = 0.0
            for p in range(size):
                add_scaled(right[:size], by_row[row, support[p]], inverse[p, :size])
        else:
            side = signs[support[vanished]]
            coef[support[vanished]] = signs[support[vanished]] = 0.0
            for q in range(size):
                right[q] = inverse[vanished, q]
        for q in range(size):
            gathered[q] = -side * right[q]
            values[q], growth[q] = row_signs[tight[q]] * dual[tight[q]], row_signs[tight[q]] * gathered[q]
        combine_rows(by_row, tight[:size], gathered, change)
        if row >= 0:
            add_scaled(change, side, by_row[row])
        step, column, released = _dual_event(correlation, change, signs, values[:size], growth[:size])
        if step == np.inf:
            return penalty, size, INFEASIBLE, pivots
        add_scaled(correlation, step, change)
        for q in range(size):
            dual[tight[q]] += step * gathered[q]
        if row >= 0:
            dual[row], row_signs[row] = step * side, side

        if column >= 0:
            signs[column] = np.sign(change[column])
            for q in range(size):
                gathered[q] = by_column[column, tight[q]]
            for p in range(size):
                left[p] = dot(inverse[p, :size], gathered)
        else:
            dual[tight[released]] = row_signs[tight[released]] = 0.0
            for p in range(size):
                left[p] = inverse[p, released]
        size = _exchange(inverse, size, support, tight, left, right, row, vanished, column, released, by_row)
    return penalty, size, PAUSED, max_pivots


@compiled
def _exchange(
    inverse: Floats,
    size: int,
    support: Ints,
    tight: Ints,
    left: Floats,
    right: Floats,
    row: int,
    vanished: int,
    column: int,
    released: int,
    by_row: Floats,
) -> int:
    """Update the basis and its inverse for the four kinds of pivot. Return the new size."""
    if row >= 0 and column >= 0:
        pivot = by_row[row, column]
        for p in range(size):
            pivot -= by_row[row, support[p]] * left[p]
        _subtract_outer(inverse, size, left, right, -pivot)
        for p in range(size):
            inverse[p, size], inverse[size, p] = -left[p] / pivot, -right[p] / pivot
        inverse[size, size], support[size], tight[size] = 1 / pivot, column, row
        return size + 1
    if row >= 0:
        pivot = right[released]
        right[released] -= 1.0
        _subtract_outer(inverse, size, left, right, pivot)
        tight[released] = row
        return size
    pivot = left[vanished]
    if column >= 0:
        left[vanished] -= 1.0
        _subtract_outer(inverse, size, left, right, pivot)
        support[vanished] = column
        return size
    _subtract_outer(inverse, size, left, right, pivot)
    last = size - 1
    for q in range(size):
        inverse[vanished, q] = inverse[last, q]
    for p in range(size):
        inverse[p, released] = inverse[p, last]
    support[vanished], tight[released] = support[last], tight[last]
    return last
