"""The compiled core of the Gram Lasso: an exact active-set method.

With the signs of the active coefficients fixed, the objective is a quadratic that one Cholesky solve
minimises. Columns leave when they cross zero and enter when they break the optimality conditions.
Unlike coordinate descent, its cost does not grow with collinearity.
"""

import numpy as np

from sslr.arrays import Floats, Ints
from sslr.solvers.cholesky import append_column, back_solve, delete_column, forward_solve
from sslr.solvers.compiled import add_scaled, combine_rows, compiled
from sslr.solvers.gram import GramParts, read_rows
from sslr.solvers.pivoting import DEPENDENT

OPTIMAL = 1e-9
# What counts as optimal once rounding stops all progress.
NEARLY_OPTIMAL = 1e-6
# The fewest rows of the Gram matrix that are read at a time.
READ_AHEAD = 16


@compiled
def _drop(position: int, size: int, active: Ints, signs: Floats, factor: Floats, coef: Floats) -> int:
    coef[active[position]] = 0.0
    signs[active[position]] = 0.0
    delete_column(factor, size, position)
    for p in range(position, size - 1):
        active[p] = active[p + 1]
    return size - 1


@compiled
def _minimise_on_active(
    linear: Floats, penalty: float, size: int, active: Ints, signs: Floats, factor: Floats, coef: Floats
) -> int:
    """Walk towards the minimiser, dropping each coefficient that reaches zero. Return the new size."""
    target, reach = np.empty(size), np.empty(size)
    while True:
        for p in range(size):
            target[p] = linear[active[p]] - penalty * signs[active[p]]
        forward_solve(factor, size, target)
        back_solve(factor, size, target)
        step = 2.0
        for p in range(size):
            now = coef[active[p]]
            reach[p] = now / (now - target[p]) if target[p] * signs[active[p]] < 0 else 3.0
            step = min(step, reach[p])
        for p in range(size):
            coef[active[p]] += min(step, 1.0) * (target[p] - coef[active[p]])
        if step > 1.0:
            return size
        for p in range(size - 1, -1, -1):
            if reach[p] <= step:
                size = _drop(p, size, active, signs, factor, coef)


@compiled
def _enter(column: int, row: Floats, floor: float, size: int, active: Ints, factor: Floats, work: Floats) -> bool:
    for p in range(size):
        work[p] = row[active[p]]
    if not append_column(factor, size, work, row[column], floor):
        return False
    active[size] = column
    return True


@compiled
def _first_to_vanish(sign: float, weights: Floats, active: Ints, coef: Floats) -> tuple[int, float]:
    """Which active coefficient reaches zero first as a column in their span takes their place, and when."""
    leaving, step = -1, np.inf
    for p in range(len(weights)):
        if sign * weights[p] * coef[active[p]] > 0 and abs(weights[p]) > 1e-7:
            reach = abs(coef[active[p]] / weights[p])
            if reach < step:
                leaving, step = p, reach
    return leaving, step


@compiled
def _read_ahead(
    gram: GramParts,
    column: int,
    count: int,
    gradient: Floats,
    rows: Floats,
    slot: Ints,
    used: int,
) -> int:
    """Read the column's row, and those of the columns likeliest to enter next. Return the rows now in use."""
    count = min(count, len(slot) - used)
    chosen, pull = np.empty(count, dtype=np.intp), np.full(count, -1.0)
    for j in range(len(slot)):
        strength = np.inf if j == column else abs(gradient[j])
        if slot[j] < 0 and not strength <= pull[-1]:
            place = count - 1
            while place and pull[place - 1] < strength:
                chosen[place], pull[place] = chosen[place - 1], pull[place - 1]
                place -= 1
            chosen[place], pull[place] = j, strength
    read_rows(gram, chosen, rows[used : used + count])
    for p in range(count):
        slot[chosen[p]] = used + p
    return used + count


@compiled
def solve_lasso(
    gram: GramParts,
    linear: Floats,
    first: int,
    penalty: float,
    max_rounds: int,
    coef: Floats,
    signs: Floats,
    active: Ints,
    size: int,
    factor: Floats,
    rows: Floats,
    slot: Ints,
) -> tuple[int, bool]:
    """Solve the Lasso from the state in the last seven arguments. Return the active size and whether it is solved.

    `rows[slot[j]]` keeps row j of the Gram matrix once it has been read.
    """
    width = len(linear)
    gradient, work, excess = np.empty(width), np.empty(width), np.zeros(width)
    places = np.empty(width, dtype=np.intp)
    rounding = 1e-13 * np.abs(linear).max()
    used = slot.max() + 1
    previous_worst = -1.0
    for _ in range(max_rounds):
        size = _minimise_on_active(linear, penalty, size, active, signs, factor, coef)
        for p in range(size):
            places[p], work[p] = slot[active[p]], -coef[active[p]]
        combine_rows(rows, places[:size], work, gradient)
        add_scaled(gradient, 1.0, linear)
        for j in range(first, width):
            excess[j] = abs(gradient[j]) - penalty if signs[j] == 0 else 0.0
        worst, tolerance = excess.max(), OPTIMAL * penalty + rounding
        if worst <= tolerance:
            return size, True
        if worst == previous_worst:
            return size, worst <= NEARLY_OPTIMAL * penalty
        previous_worst = worst

        candidates = np.flatnonzero(excess > tolerance)
        waiting = excess[candidates]
        for attempt in range(min(8 + size // 4, len(candidates))):
            # Of columns tied up to rounding take the first, so that units do not decide between them.
            largest, place = waiting.max(), 0
            while waiting[place] < largest - tolerance:
                place += 1
            column, waiting[place] = candidates[place], 0.0
            if slot[column] < 0:
                used = _read_ahead(gram, column, READ_AHEAD + size // 8, gradient, rows, slot, used)
            row, sign, floor = rows[slot[column]], np.sign(gradient[column]), DEPENDENT * gram[0][column, column]
            if _enter(column, row, floor, size, active, factor, work):
                signs[column] = sign
                size += 1
            elif attempt == 0:
                # Along this exchange the objective is linear: it ends at a zero, or never.
                back_solve(factor, size, work)
                leaving, step = _first_to_vanish(sign, work[:size], active, coef)
                if leaving < 0:
                    return size, False
                for p in range(size):
                    coef[active[p]] -= step * sign * work[p]
                size = _drop(leaving, size, active, signs, factor, coef)
                if not _enter(column, row, floor, size, active, factor, work):
                    # The step was so long that the exchanged columns are dependent as well.
                    return size, False
                signs[column], coef[column] = sign, step * sign
                size += 1
                break
    return size, False
