"""An upper Cholesky factor R, with R'R the Gram matrix of a changing set of columns."""

import numpy as np

from sslr.rows import Floats
from sslr.solvers.compiled import add_scaled, compiled, dot


@compiled
def forward_solve(factor: Floats, size: int, vector: Floats) -> None:
    for i in range(size):
        vector[i] /= factor[i, i]
        add_scaled(vector[i + 1 : size], -vector[i], factor[i, i + 1 : size])


@compiled
def back_solve(factor: Floats, size: int, vector: Floats) -> None:
    for i in range(size - 1, -1, -1):
        vector[i] = (vector[i] - dot(factor[i, i + 1 : size], vector[i + 1 : size])) / factor[i, i]


@compiled
def append_column(factor: Floats, size: int, products: Floats, square: float, floor: float) -> bool:
    """Refuses a column that the others span. Either way `products` becomes R'⁻¹·products."""
    forward_solve(factor, size, products)
    pivot = square - dot(products[:size], products[:size])
    if not pivot > floor:
        return False
    for i in range(size):
        factor[i, size] = products[i]
    factor[size, size] = np.sqrt(pivot)
    return True


@compiled
def delete_column(factor: Floats, size: int, position: int) -> None:
    """Closes the gap, then restores the triangle by Givens rotations."""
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
