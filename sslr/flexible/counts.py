"""Finds a set of codes whose count matters, as a score of comorbidities does."""

import numpy as np
import scipy.sparse as sp

from sslr.arrays import Floats, Ints, Mask

FEWEST_CODES = 3
MOST_CODES = 80
MOST_STEPS = 60
# The t statistics from which a code may belong to a count, and from which the search starts with it.
POSSIBLE, LIKELY = 1.0, 2.5


def best_counts(codes: Floats, statistics: Floats, residuals: Floats) -> list[Ints]:
    """Find the set of codes whose count explains the residuals best, if one does so beyond chance.

    Its codes all push a target the same way, so the linear fits' t `statistics` say where to look.
    """
    residuals = residuals / (residuals.std(axis=0) + 1e-12)
    best, found = 0.0, []
    for pushes in [*statistics.T, *-statistics.T]:
        pool = np.argsort(-pushes, kind="stable")[: min(np.count_nonzero(pushes > POSSIBLE), MOST_CODES)]
        likely = int(np.count_nonzero(pushes[pool] > LIKELY))
        for size in sorted({likely // 2, likely, len(pool)}):
            if size >= FEWEST_CODES:
                members, chi_squared = _climb(codes[:, pool], np.arange(len(pool)) < size, residuals)
                # Chance gives the best of 2^n sets about 2·log(2^n).
                margin = chi_squared - 2 * np.log(2) * len(pool) - 10
                if margin > best:
                    best, found = margin, [np.sort(pool[members])]
    return found


def _climb(codes: Floats, members: Mask, residuals: Floats) -> tuple[Mask, float]:
    """Add and remove codes for as long as the count explains more of the residuals, which have variance 1.

    `codes` are 0/1 columns, and `members` the set to start from. Return the set, and the χ² of its count's levels.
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
        best = float(_chi_squared(sums, sizes[:, None]).sum())
        changed_sizes = _moved(sizes, (by_level @ carriers).toarray(), members)
        gains = sum(
            _chi_squared(_moved(total, (by_level @ each).toarray(), members), changed_sizes)
            for total, each in zip(sums.T, weighted, strict=True)
        )
        if members.sum() <= FEWEST_CODES:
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
