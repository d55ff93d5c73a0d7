"""Sums of columns that are worth bending: a threshold of a score is hard to piece together from its parts."""

from collections.abc import Iterator, Sequence

import numpy as np

from sslr.arrays import Floats, Ints
from sslr.flexible.counts import best_counts
from sslr.flexible.fit import Fit
from sslr.flexible.terms import Sum, Table


def counts_of(flags: Ints, table: Table, fit: Fit) -> Iterator[Sum]:
    """Yield the count of the set of flags that matters most, if one does, and that of all."""
    if len(flags) <= 2:
        return
    steps = np.array([np.ptp(table(flag)) for flag in flags])
    codes = np.column_stack([table(flag) > 0 for flag in flags]).astype(float)
    for members in [*best_counts(codes, fit.statistics[flags], fit.residuals), np.arange(len(flags))]:
        yield Sum(tuple(flags[members].tolist()), tuple((1 / steps[members]).tolist()), is_count=True)


def linear_predictions(fit: Fit) -> Iterator[Sum]:
    """Yield each target's prediction from the controls as they are."""
    for coef, statistics in zip(fit.coef.T, fit.statistics.T, strict=True):
        # What is no more than its standard error is shrunk to nothing.
        weights = coef * np.maximum(1 - 1 / np.maximum(statistics**2, 1e-9), 0)
        if np.count_nonzero(weights) > 1:
            yield Sum(tuple(np.flatnonzero(weights).tolist()), tuple(weights[weights != 0].tolist()))


def diagonals(first: int, second: int) -> list[Sum]:
    """Make the sum and the difference of two columns. Two amounts act together if either bends, as a ratio does."""
    return [Sum((first, second), (1.0, sign)) for sign in (1.0, -1.0)]


def bent_predictions(terms: Sequence[int], inputs: Sequence[int], table: Table, residuals: Floats) -> Iterator[Sum]:
    """Yield each residual's prediction from these terms, without their straight parts in the `inputs`."""
    bent, straight = (np.array([table(position) for position in each]).T for each in (terms, inputs))
    straight_parts = np.linalg.lstsq(straight, bent, rcond=1e-8)[0]
    for coef in np.linalg.lstsq(bent - straight @ straight_parts, residuals, rcond=1e-6)[0].T:
        yield Sum((*terms, *inputs), (*coef.tolist(), *(-straight_parts @ coef).tolist()))
