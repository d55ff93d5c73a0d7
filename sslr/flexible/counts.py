"""Finds sets of codes whose count matters, as a score of comorbidities does."""

from collections.abc import Iterator
from math import comb, log

import numpy as np
import scipy.sparse as sp

from sslr.arrays import Floats, Ints, Mask
from sslr.flexible.pair_statistics import excess, product_statistics
from sslr.flexible.selection import standardised

FEWEST_CODES = 3
MOST_CODES = 80
MOST_STEPS = 60
# The t statistics from which a code may belong to a count, and from which the search starts with it.
POSSIBLE, LIKELY = 1.0, 2.5
# The χ² by which a count must beat the best that chance would give.
MARGIN = 10.0
# The excess from which a factor may act together with a count.
POSSIBLE_FACTOR = 2.5


def best_counts(codes: Floats, statistics: Floats, residuals: Floats) -> list[Ints]:
    """Find the set of codes whose count explains the residuals best, or two that do together, if beyond chance.

    A set's codes all push a target the same way, so the linear fits' t `statistics` say where to look.
    """
    residuals = residuals / (residuals.std(axis=0) + 1e-12)
    best, found = MARGIN, []
    for pushes, residual in zip([*statistics.T, *-statistics.T], [*residuals.T, *residuals.T], strict=True):
        pool = _pool(pushes)
        own = codes[:, pool]
        for start in [*_by_rank(pushes[pool]), *_by_pairs(own, residual)]:
            sets, margin = _climb_in_turn(own, start, residuals)
            if margin > best:
                best, found = margin, [np.sort(pool[members]) for members in sets]
    return found


def counts_beside(factors: Floats, codes: Floats, residuals: Floats) -> Iterator[Ints]:
    """Yield for each residual a set of codes whose count changes the slope of one of the standardised factors."""
    for residual in residuals.T:
        statistics = product_statistics(factors, codes - codes.mean(axis=0), residual)
        promise = excess(statistics**2)
        if promise.max() < POSSIBLE_FACTOR:
            continue
        slopes = standardised(residual[:, None] * factors[:, [promise.argmax()]])
        for pushes in (statistics[promise.argmax()], -statistics[promise.argmax()]):
            pool = _pool(pushes)
            # These pushes are themselves evidence for the count, so it was chosen among all codes.
            climbs = [_climb(codes[:, pool], start, slopes, codes.shape[1]) for (start,) in _by_rank(pushes[pool])]
            if climbs and (best := max(climbs, key=lambda climb: climb[1]))[1] > MARGIN:
                yield np.sort(pool[best[0]])


def best_count_from(starts: list[Mask], codes: Floats, residuals: Floats) -> tuple[Mask, float]:
    """Find the set of codes whose count explains the residuals best, and by how much it beats chance.

    The search starts from these sets, and from the codes that go most with a residual.
    """
    residuals = standardised(residuals)
    statistics = standardised(codes).T @ residuals / np.sqrt(len(codes))
    likely = [pushes > LIKELY for pushes in (*statistics.T, *-statistics.T)]
    climbs = [
        _climb(codes, start, residuals, codes.shape[1]) for start in [*starts, *likely] if start.sum() >= FEWEST_CODES
    ]
    return max(climbs, key=lambda climb: climb[1], default=(np.zeros(codes.shape[1], bool), 0.0))


def _pool(pushes: Floats) -> Ints:
    return np.argsort(-pushes, kind="stable")[: min(np.count_nonzero(pushes > POSSIBLE), MOST_CODES)]


def _by_chance(among: int, size: int) -> float:
    """Give the χ² of the best set of this size among so many codes that explain nothing."""
    return 2 * log(comb(among, min(size, among // 2)))


def _by_rank(pushes: Floats) -> Iterator[list[Mask]]:
    """Yield sets to start from: the codes that push hardest."""
    likely = int(np.count_nonzero(pushes > LIKELY))
    for size in sorted({likely // 2, likely, len(pushes)}):
        if size >= FEWEST_CODES:
            yield [np.arange(len(pushes)) < size]


def _by_pairs(codes: Floats, residual: Floats) -> Iterator[list[Mask]]:
    """Yield sets to start from: where a count bends, its codes' pairs all lean one way, which an eigenvector shows."""
    count = codes.shape[1]
    if count < FEWEST_CODES:
        return
    centred = codes - codes.mean(axis=0)
    pairs = product_statistics(centred, centred, residual)
    np.fill_diagonal(pairs, 0)
    values, vectors = np.linalg.eigh(pairs)
    for at in (0, -1):
        # The eigenvalues of noise end here.
        if abs(values[at]) > 2 * np.sqrt(count):
            sides = [sign * vectors[:, at] * np.sqrt(count) > 0.8 for sign in (1, -1)]
            sides = [side for side in sides if side.sum() >= FEWEST_CODES]
            yield from ([side] for side in sides)
            if len(sides) == 2:
                yield sides


def _climb_in_turn(codes: Floats, sets: list[Mask], residuals: Floats) -> tuple[list[Mask], float]:
    """Improve one set, or each of two for how its count changes the slope of the other's."""
    among = codes.shape[1]
    if len(sets) == 1:
        members, margin = _climb(codes, sets[0], residuals, among)
        return [members], margin
    first, second = sets
    for _ in range(3):
        slopes = standardised(residuals * standardised(codes @ second)[:, None])
        members, margin = _climb(codes * ~second, first, slopes, among)
        first, second = second, members
    return [first, second], margin - _by_chance(among, int(first.sum()))


def _climb(codes: Floats, members: Mask, residuals: Floats, among: int) -> tuple[Mask, float]:
    """Add and remove codes for as long as the count explains more of the residuals, which have variance 1.

    `codes` are 0/1 columns, and `members` the set to start from. Return the set, and by how much the χ² of its count's
    levels beats that of chance `among` so many codes.
    """
    members = members.copy()
    carriers = sp.csr_array(codes)
    weighted = [carriers.multiply(residual[:, None]).tocsr() for residual in residuals.T]
    best = 0.0
    for _ in range(MOST_STEPS):
        # Level 0 and the last level stay empty, so that a count can move either way.
        levels = (carriers @ members).astype(np.intp) + 1
        by_level = sp.csr_array(
            (np.ones(len(levels)), (levels, np.arange(len(levels)))), (levels.max() + 2, len(levels))
        )
        sizes, sums = by_level.sum(axis=1), by_level @ residuals
        size = int(members.sum())
        best = float(_chi_squared(sums, sizes[:, None]).sum()) - _by_chance(among, size)
        changed_sizes = _moved(sizes, (by_level @ carriers).toarray(), members)
        gains = sum(
            _chi_squared(_moved(total, (by_level @ each).toarray(), members), changed_sizes)
            for total, each in zip(sums.T, weighted, strict=True)
        )
        gains = gains - np.where(members, _by_chance(among, size - 1), _by_chance(among, size + 1))
        if size <= FEWEST_CODES:
            gains = np.where(members, -np.inf, gains)
        if np.max(gains) <= best:
            break
        members[np.argmax(gains)] ^= True
    return members, best


def _moved(totals: Floats, of_carriers: Floats, members: Mask) -> Floats:
    """Compute each level's total, a column for each code, if that code left the set or joined it."""
    shifted = np.where(members, np.roll(of_carriers, -1, axis=0), np.roll(of_carriers, 1, axis=0))
    return totals[:, None] - of_carriers + shifted


def _chi_squared(sums: Floats, sizes: Floats) -> Floats:
    """Sum the levels' squares, less what chance gives them. A few rows more in each keep a lone one from counting."""
    return ((sums**2 - sizes) / (sizes + 5)).sum(axis=0)
