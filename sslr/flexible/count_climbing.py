"""Adds and removes codes for as long as their count explains more of some residuals, which have variance 1."""

from math import comb, log
from typing import NamedTuple

import numpy as np

from sslr.arrays import Floats, Ints, Mask
from sslr.solvers.compiled import compiled

FEWEST_CODES = 3
MOST_STEPS = 60
# A sweep offers each code one move, in or out.
SWEEPS = 100
# So many rows more in each level of the count keep a lone row from counting.
_PRIOR_ROWS = 5.0


class Count(NamedTuple):
    members: Mask
    margin: float
    """By how much the χ² of its levels beats that of chance."""


class Codes(NamedTuple):
    """Some 0/1 columns, by the rows that carry each."""

    starts: Ints
    carriers: Ints

    @staticmethod
    def of(columns: np.ndarray) -> "Codes":
        """List the carriers of each column in turn."""
        return Codes(np.append(0, np.cumsum(np.count_nonzero(columns, axis=0))), np.nonzero(columns.T)[1].copy())

    @property
    def width(self) -> int:
        return len(self.starts) - 1


def by_chance(among: int, size: int) -> float:
    """Give the χ² of the best set of this size among so many codes that explain nothing."""
    return 2 * log(comb(among, min(size, among // 2)))


def climbed(codes: Codes, start: Mask, residuals: Floats, among: int) -> Count:
    """Improve a set that was chosen `among` so many codes, by the best move each time."""
    members, residuals, margin = start.copy(), np.ascontiguousarray(residuals), 0.0
    for _ in range(MOST_STEPS):
        size = int(members.sum())
        evidence, after_moves = _evidence_of_moves(*codes, members, residuals)
        margin = evidence - by_chance(among, size)
        price_of_fewer = by_chance(among, size - 1) if size > FEWEST_CODES else np.inf
        margins = after_moves - np.where(members, price_of_fewer, by_chance(among, size + 1))
        if margins.max() <= margin:
            break
        members[margins.argmax()] ^= True
    return Count(members, margin)


def wandered(codes: Codes, start: Mask, residual: Floats) -> Mask:
    """Return the best set that a Gibbs sampler meets, which also moves downhill.

    A threshold that few patients reach shows only once most of its codes are in the set, so no one move leads there.
    """
    prices = [by_chance(codes.width, size) if size >= FEWEST_CODES else np.inf for size in range(codes.width + 1)]
    allowances = np.random.default_rng(0).logistic(scale=2, size=(SWEEPS, codes.width))
    return np.asarray(_wander(*codes, start.copy(), residual[:, None].copy(), np.array(prices), allowances))


@compiled
def _evidence_of_moves(starts: Ints, carriers: Ints, members: Mask, residuals: Floats) -> tuple[float, Floats]:
    """Compute the χ² of the set's levels, and the same if each code left the set or joined it."""
    levels = _levels(starts, carriers, members, len(residuals))
    totals = _totals(np.arange(len(levels)), levels, residuals, levels.max() + 2)
    after_moves = np.empty(len(members))
    for code in range(len(members)):
        own = _totals(carriers[starts[code] : starts[code + 1]], levels, residuals, len(totals))
        after_moves[code] = _chi_squared(_moved(totals, own, -1 if members[code] else 1))
    return _chi_squared(totals), after_moves


@compiled
def _wander(starts: Ints, carriers: Ints, members: Mask, residuals: Floats, prices: Floats, allowances: Floats) -> Mask:
    """Make each move that loses less than its allowance."""
    levels, size = _levels(starts, carriers, members, len(residuals)), members.sum()
    totals = _totals(np.arange(len(levels)), levels, residuals, len(members) + 1)
    merit = _log_bayes_factor(totals) - prices[size]
    best, best_merit = members.copy(), merit
    for sweep in allowances:
        for code in range(len(members)):
            rows, step = carriers[starts[code] : starts[code + 1]], -1 if members[code] else 1
            moved = _moved(totals, _totals(rows, levels, residuals, len(totals)), step)
            moved_merit = _log_bayes_factor(moved) - prices[size + step]
            if moved_merit + sweep[code] > merit:
                for row in rows:
                    levels[row] += step
                members[code] = step > 0
                totals, merit, size = moved, moved_merit, size + step
                if merit > best_merit:
                    best, best_merit = members.copy(), merit
    return best


@compiled
def _levels(starts: Ints, carriers: Ints, members: Mask, rows: int) -> Ints:
    """Count each row's codes in the set."""
    levels = np.zeros(rows, np.int64)
    for code in range(len(members)):
        if members[code]:
            for row in carriers[starts[code] : starts[code + 1]]:
                levels[row] += 1
    return levels


@compiled
def _totals(rows: Ints, levels: Ints, residuals: Floats, depth: int) -> Floats:
    """Sum these rows by level: each residual, then each one's square, and last the number of rows."""
    targets = residuals.shape[1]
    totals = np.zeros((depth, 2 * targets + 1))
    for row in rows:
        totals[levels[row], 2 * targets] += 1
        for target in range(targets):
            totals[levels[row], target] += residuals[row, target]
            totals[levels[row], targets + target] += residuals[row, target] ** 2
    return totals


@compiled
def _moved(totals: Floats, own: Floats, step: int) -> Floats:
    """Take some rows' `own` totals one level up or down."""
    moved = totals.copy()
    for level in range(len(totals)):
        if own[level, -1]:
            for column in range(totals.shape[1]):
                moved[level, column] -= own[level, column]
                moved[level + step, column] += own[level, column]
    return moved


@compiled
def _noise(level: Floats, target: int) -> float:
    """Estimate the variance of a level's sum. A rare flag varies most among those with many codes."""
    return max(level[len(level) // 2 + target], level[-1] / 2)


@compiled
def _chi_squared(totals: Floats) -> float:
    """Sum the levels' squares, less what chance gives them."""
    total = 0.0
    for level in totals:
        for target in range(len(level) // 2):
            noise = _noise(level, target)
            total += (level[target] ** 2 - noise) / (noise + _PRIOR_ROWS)
    return total


@compiled
def _log_bayes_factor(totals: Floats) -> float:
    """On the scale of a χ², for one residual. Its levels cost more, or the sampler would drift to large sets."""
    total = 0.0
    for level in totals:
        if level[-1]:
            noise = _noise(level, 0)
            total += level[0] ** 2 / (noise + _PRIOR_ROWS) - np.log1p(noise / _PRIOR_ROWS)
    return total
