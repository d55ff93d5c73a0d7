"""Finds sets of codes whose count matters, as a score of comorbidities does."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sslr.arrays import Floats, Ints, Mask
from sslr.flexible.count_climbing import FEWEST_CODES, Codes, Count, by_chance, climbed, wandered
from sslr.flexible.pair_statistics import excess, product_statistics
from sslr.flexible.selection import standardised

MOST_CODES = 80
# The t statistics from which a code may belong to a count, and from which the search starts with it.
POSSIBLE, LIKELY = 1.0, 2.5
# The χ² by which a count must beat the best that chance would give.
MARGIN = 10.0
# The excess from which a factor may act together with a count.
POSSIBLE_FACTOR = 2.5


class _Sets(NamedTuple):
    sets: list[Ints]
    margin: float


def best_counts(codes: Floats, statistics: Floats, residuals: Floats, may_wander: bool) -> list[Ints]:
    """Find the set of codes whose count explains the residuals best, or two that do together, if beyond chance.

    A set's codes all push a target the same way, so the linear fits' t `statistics` say where to look. A search that
    `may_wander` takes longer, and finds rare thresholds too.
    """
    residuals = residuals / (residuals.std(axis=0) + 1e-12)
    every_code, found = Codes.of(codes), [_Sets([], MARGIN)]
    for pushes, residual in zip([*statistics.T, *-statistics.T], [*residuals.T, *residuals.T], strict=True):
        pool = _pool(pushes)
        own = codes[:, pool]
        of_pool, leaning = Codes.of(own), _by_pairs(own, residual)
        starts = [*_by_rank(pushes[pool]), *(side for sides in leaning for side in sides)]
        if may_wander:
            starts += [wandered(of_pool, start, residual) for start in starts]
        for start in starts:
            within = climbed(of_pool, start, residuals, len(pool))
            if within.margin < -MARGIN:
                continue
            # Chance may have left some of its codes without a push.
            members = np.isin(np.arange(every_code.width), pool[within.members])
            beyond = climbed(every_code, members, residuals, every_code.width)
            found.append(_Sets([np.flatnonzero(beyond.members)], max(within.margin, beyond.margin)))
        found += [_climbed_in_turn(own, pool, sides, residuals) for sides in leaning if len(sides) == 2]
    return max(found, key=lambda each: each.margin).sets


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
            own = Codes.of(codes[:, pool])
            climbs = [climbed(own, start, slopes, codes.shape[1]) for start in _by_rank(pushes[pool])]
            if climbs and (best := max(climbs, key=lambda climb: climb.margin)).margin > MARGIN:
                yield np.sort(pool[best.members])


def best_count_from(starts: list[Mask], codes: Floats, residuals: Floats) -> Count:
    """Find the set of codes whose count explains the residuals best, and by how much it beats chance.

    The search starts from these sets, and from the codes that go most with a residual.
    """
    residuals = standardised(residuals)
    statistics = standardised(codes).T @ residuals / np.sqrt(len(codes))
    likely = [pushes > LIKELY for pushes in (*statistics.T, *-statistics.T)]
    own = Codes.of(codes)
    climbs = [climbed(own, start, residuals, own.width) for start in [*starts, *likely] if start.sum() >= FEWEST_CODES]
    return max(climbs, key=lambda climb: climb.margin, default=Count(np.zeros(own.width, bool), 0.0))


def _pool(pushes: Floats) -> Ints:
    return np.argsort(-pushes, kind="stable")[: min(np.count_nonzero(pushes > POSSIBLE), MOST_CODES)]


def _by_rank(pushes: Floats) -> list[Mask]:
    """List sets to start from: the codes that push hardest."""
    likely = int(np.count_nonzero(pushes > LIKELY))
    sizes = sorted({likely // 2, likely, len(pushes)})
    return [np.arange(len(pushes)) < size for size in sizes if size >= FEWEST_CODES]


def _by_pairs(codes: Floats, residual: Floats) -> list[list[Mask]]:
    """List the sides of eigenvectors, to start from: where a count bends, its codes' pairs all lean one way."""
    count = codes.shape[1]
    if count < FEWEST_CODES:
        return []
    centred = codes - codes.mean(axis=0)
    pairs = product_statistics(centred, centred, residual)
    np.fill_diagonal(pairs, 0)
    values, vectors = np.linalg.eigh(pairs)
    found = []
    for at in (0, -1):
        # The eigenvalues of noise end here.
        if abs(values[at]) > 2 * np.sqrt(count):
            sides = [sign * vectors[:, at] * np.sqrt(count) > 0.8 for sign in (1, -1)]
            found.append([side for side in sides if side.sum() >= FEWEST_CODES])
    return found


def _climbed_in_turn(codes: Floats, pool: Ints, sets: list[Mask], residuals: Floats) -> _Sets:
    """Improve each of two sets in the pool's codes, for how its count changes the slope of the other's."""
    first, second = sets
    for _ in range(3):
        slopes = standardised(residuals * standardised(codes @ second)[:, None])
        members, margin = climbed(Codes.of(codes * ~second), first, slopes, len(pool))
        first, second = second, members
    return _Sets([np.sort(pool[first]), np.sort(pool[second])], margin - by_chance(len(pool), int(first.sum())))
