"""Sums of columns that are worth bending: a threshold of a score is hard to piece together from its parts."""

from collections.abc import Iterator, Sequence

import numpy as np

from sslr.arrays import Floats, Ints
from sslr.flexible.count_climbing import FEWEST_CODES
from sslr.flexible.counts import best_counts, counts_beside
from sslr.flexible.fit import Fit
from sslr.flexible.table import GrowingTable
from sslr.flexible.terms import Sum, Table


def count_of_all(table: GrowingTable) -> list[Sum]:
    """Make the count of all flags."""
    return [count_of(table, table.flags)] if len(table.flags) >= FEWEST_CODES else []


def counts_that_matter(table: GrowingTable, fit: Fit, may_wander: bool) -> list[Sum]:
    """Make the counts of sets of flags that explain the residuals: alone, in pairs or with an amount."""
    flags = table.flags
    if len(flags) < FEWEST_CODES:
        return []
    codes = (table.columns(flags.tolist()) > 0).astype(float)
    sets = best_counts(codes, fit.statistics[flags], fit.residuals, may_wander)
    if amounts := [column for column in table.amounts if column < table.width]:
        sets += counts_beside(table.columns(amounts), codes, fit.residuals)
    return [count_of(table, flags[members]) for members in sets]


def count_of(table: Table, flags: Ints) -> Sum:
    """Make the count of these flags."""
    return Sum(tuple(flags.tolist()), tuple(float(1 / np.ptp(table(flag))) for flag in flags), is_count=True)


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
