"""Tests of whether a yes-or-no flag, such as being labeled, depends on a column.

The column is cut into groups of rows, and the flags in each are counted. Counts keep their tail probabilities where
a test of means would not: with rare codes, skewed amounts, and thousands of columns.
"""

import math

import numpy as np
import scipy.sparse as sp

from sslr.arrays import Floats, Ints, Keys, Mask, higher_of_two

CUTS = (0.1, 0.5, 0.9)
MOST_LEVELS = 50
# A control that correlates with the outcome this well, beyond the exposures too, is unusual for a confounder.
# A 0/1 outcome is mostly noise, so its bar is lower.
SURROGATE_LIKE = 0.75
SURROGATE_LIKE_FOR_EVENTS = 0.5
MAY_BE_SURROGATE = (
    "predicts the outcome so well that it may be a surrogate or a later measurement, and adjusting for either hides "
    "the association."
)
_BEYOND_CHANCE = 1e-5
_ENOUGH_FOR_CUTS = 5_000


def groups_of(values: Floats, is_category: bool) -> Mask:
    """Mark groups of rows, one a column: the commonest levels or the upper parts of a number, and the missing."""
    missing = np.isnan(values)
    present = values[~missing]
    if is_category or not len(present):
        levels, counts = np.unique(present, return_counts=True)
        groups = values[:, None] == levels[np.argsort(-counts)[:MOST_LEVELS]]
    else:
        ordered = np.sort(present[:: len(present) // _ENOUGH_FOR_CUTS + 1])
        cuts = [present.min(), *ordered[(np.array(CUTS) * (len(ordered) - 1)).astype(np.intp)]]
        # Laid out by column, since all that follows works down a few long ones.
        groups = (values > np.unique(cuts)[:, None]).T
    return np.column_stack([groups, missing]) if missing.any() else groups


class Dependence:
    """Under the null, each row has the flag with its `chance`, up to a factor for each stratum."""

    def __init__(self, flags: Mask, chance: Floats, strata: Ints, clusters: Keys | None = None) -> None:
        self._surprise = flags - chance
        self._strata = strata
        by_stratum = _membership(strata)
        self._sums_of = sp.vstack([by_stratum * (chance * (1 - chance)), by_stratum * self._surprise], format="csr")
        self._spreads, self._surprises = self._sums_of.sum(axis=1).reshape(2, -1)
        self._by_cluster = None if clusters is None else _membership(np.unique(clusters, return_inverse=True)[1])

    def p_value(self, groups: Mask) -> float:
        """Test the count of flags in each group, and return the smallest p-value times the number of groups."""
        sums = np.reshape([self._sums_of @ group for group in groups.T], (groups.shape[1], 2, len(self._spreads)))
        spreads, surprises = sums[:, 0], sums[:, 1]
        shares = spreads / np.maximum(self._spreads, 1e-300)
        excess = np.abs(surprises.sum(axis=1) - shares @ self._surprises)
        variance = (spreads * (1 - shares)).sum(axis=1)
        step = np.ones(len(sums))
        if self._by_cluster is not None:
            sums = self._by_cluster @ ((groups - shares.T[self._strata]) * self._surprise[:, None])
            # Where whole clusters have the flag, counts move in steps of a cluster.
            step = np.maximum(np.square(sums).sum(axis=0) / np.maximum(variance, 1e-9), 1.0)
        tails = [count_tail(*pair) for pair in zip(excess / step, variance / step, strict=True)]
        return min(min(tails, default=1.0) * max(len(tails), 1), 1.0)


def _membership(codes: Ints) -> sp.csr_array:
    return sp.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))


def count_tail(excess: float, variance: float) -> float:
    """Compute the two-sided chance that a count is this far from its mean, with a tail as heavy as Poisson's."""
    if variance < 1e-9 or excess <= 0.5:
        return 1.0
    ratio = (excess - 0.5) / variance
    return math.erfc(math.sqrt(variance * max((1 + ratio) * math.log1p(ratio) - ratio, 0.0)))


def stands_in_for(
    outcome: Floats,
    exposures: Floats,
    values: Floats,
    is_category: bool = False,
    bar_for_events: float = SURROGATE_LIKE_FOR_EVENTS,
) -> bool:
    """Tell whether a column predicts the outcome as well as a surrogate would. All three are of the labeled rows."""
    known = np.isfinite(values) & np.isfinite(outcome) & np.isfinite(exposures).all(axis=1)
    outcome, exposures, values = outcome[known], exposures[known], values[known]
    if len(outcome) < 10 or not np.ptp(outcome) or not np.ptp(values):
        return False
    prediction = values
    if is_category:
        _, levels, counts = np.unique(values, return_inverse=True, return_counts=True)
        if len(counts) > len(values) / 10:
            return False
        prediction = (np.bincount(levels, outcome) / counts)[levels]
    pair = np.array([outcome - outcome.mean(), prediction - prediction.mean()]).T
    bar = SURROGATE_LIKE if higher_of_two(outcome) is None else bar_for_events
    if _correlation(pair) < bar:
        return False
    centred = exposures - exposures.mean(axis=0)
    if _correlation(pair - centred @ np.linalg.lstsq(centred, pair, rcond=1e-9)[0]) < bar:
        return False
    middle = np.median(outcome)
    high = outcome > middle if middle < outcome.max() else outcome == middle
    test = Dependence(high, np.full(len(high), high.mean()), np.zeros(len(high), np.intp))
    return test.p_value(groups_of(values, is_category)) < _BEYOND_CHANCE


def may_stand_in(outcome: Floats, table: Floats) -> Mask:
    """Mark the only columns for which `stands_in_for` can hold, in a table with no gaps and no categories."""
    centred, target = table - table.mean(axis=0), outcome - outcome.mean()
    lengths = np.sqrt(np.einsum("ij,ij->j", centred, centred) * (target @ target))
    return np.abs(target @ centred) > 0.99 * SURROGATE_LIKE_FOR_EVENTS * lengths


def _correlation(pair: Floats) -> float:
    # Sums and not dot products, for which BLAS would start its threads thousands of times.
    lengths = np.sqrt(np.square(pair).sum(axis=0))
    return float(abs(pair.prod(axis=1).sum()) / max(lengths.prod(), 1e-300))
