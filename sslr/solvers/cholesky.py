"""An upper Cholesky factor R, with R'R the Gram matrix of a changing set of columns."""

import numpy as np

from sslr.arrays import Floats
from sslr.solvers.compiled import add_scaled, compiled, dot


@compiled
def forward_solve(factor: Floats, size: int, vector: Floats) -> None:
    """Solve R'x = vector in place, four rows at a time to spare memory traffic."""
    whole = size - size % 4
    for i in range(0, whole, 4):
        for row in range(i, i + 4):
            vector[row] /= factor[row, row]
            for j in range(row + 1, i + 4):
                vector[j] -= vector[row] * factor[row, j]
        wa, wb, wc, wd = vector[i], vector[i + 1], vector[i + 2], vector[i + 3]
        # An unsigned index needs no check for wrapping around, which would stop the loop from vectorising.
        for j in range(np.uintp(i + 4), np.uintp(size)):
            vector[j] -= wa * factor[i, j] + wb * factor[i + 1, j] + wc * factor[i + 2, j] + wd * factor[i + 3, j]
    for i in range(whole, size):
        vector[i] /= factor[i, i]
        add_scaled(vector[i + 1 : size], -vector[i], factor[i, i + 1 : size])


@compiled
def back_solve(factor: Floats, size: int, vector: Floats) -> None:
    """Solve Rx = vector in place, four rows at a time to spare memory traffic."""
    for end in range(size, 3, -4):
        i = end - 4
        a = b = c = d = 0.0
        for j in range(np.uintp(end), np.uintp(size)):
            a += factor[i, j] * vector[j]
            b += factor[i + 1, j] * vector[j]
            c += factor[i + 2, j] * vector[j]
            d += factor[i + 3, j] * vector[j]
        vector[i] -= a
        vector[i + 1] -= b
        vector[i + 2] -= c
        vector[i + 3] -= d
        for row in range(end - 1, i - 1, -1):
            for j in range(row + 1, end):
                vector[row] -= factor[row, j] * vector[j]
            vector[row] /= factor[row, row]
    for i in range(size % 4 - 1, -1, -1):
        vector[i] = (vector[i] - dot(factor[i, i + 1 : size], vector[i + 1 : size])) / factor[i, i]


@compiled
def append_column(factor: Floats, size: int, products: Floats, square: float, floor: float) -> bool:
    """Add a column to the factor unless the others span it, and tell whether it was added.

    Either way `products` becomes R'⁻¹·products.
    """
    forward_solve(factor, size, products)
    pivot = square - dot(products[:size], products[:size])
    if not pivot > floor or size == len(factor):
        return False
    if pivot < 1e-3 * square:
        # The pivot's rounding error grows with the weights that nearly reproduce the column.
        weights = products[:size].copy()
        back_solve(factor, size, weights)
        if not pivot > floor * (1 + 1e-3 * dot(weights, weights)):
            return False
    for i in range(size):
        factor[i, size] = products[i]
    factor[size, size] = np.sqrt(pivot)
    return True


@compiled
def delete_column(factor: Floats, size: int, position: int) -> None:
    """Remove a column from the factor: close the gap, then restore the triangle by Givens rotations."""
    for i in range(size):
        row = factor[i, max(position, i - 1) : size]
        for j in range(len(row) - 1):
            row[j] = row[j + 1]
    for i in range(position, size - 1):
        upper, lower = factor[i, i : size - 1], factor[i + 1, i : size - 1]
        length = np.hypot(upper[0], lower[0])
        cosine, sine = upper[0] / length, lower[0] / length
        for j in range(len(upper)):
            above, below = upper[j], lower[j]
            upper[j] = cosine * above + sine * below
            lower[j] = cosine * below - sine * above
