"""Blocks of terms around the clear ones. A term that was found is often only a rough likeness of the bend."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from sslr.arrays import Floats
from sslr.flexible import candidates
from sslr.flexible.pair_statistics import excess
from sslr.flexible.table import GrowingTable
from sslr.flexible.terms import Patch, Product, Ramp, Term

# Along each amount, by the number of bases that act together.
KNOTS = {1: 11, 2: 3, 3: 1}
MOST_GROUPS, MOST_PAIRED, MOST_MODIFIERS = 48, 8, 2
# The levels of the tests: where a clear term says that something bends, and where one only might.
LIKELY, POSSIBLE = 0.2, 0.01
# The excess that a factor needs: one that is made of the clear terms' bases, and any other.
LIKELY_MODIFIER, CLEAR_MODIFIER = 2.5, 4.5


class Block(NamedTuple):
    terms: Sequence[Term]
    level: float
    """Of the test that they must pass together."""


def blocks(table: GrowingTable, residuals: Floats) -> list[Block]:
    """List a finer curve for each base of a clear term, surfaces over two or three of them, and changed slopes."""
    groups = _groups(table)
    in_play = [group[0] for group in groups if len(group) == 1]
    further_pairs = [pair for pair in combinations(sorted(in_play[:MOST_PAIRED]), 2) if pair not in groups]
    return [
        *(Block(_surface(table, group), LIKELY) for group in groups),
        *(Block(_surface(table, pair), POSSIBLE) for pair in further_pairs),
        *(Block(terms, LIKELY) for terms in _changed_slopes(table, residuals, set(in_play))),
    ]


def _changed_slopes(table: GrowingTable, residuals: Floats, in_play: set[int]) -> Iterator[list[Product]]:
    """Yield the products of a factor that changes the slopes of many controls, each too little to be found alone."""
    factors, scores = candidates.scored_products(table, residuals)
    bars = [LIKELY_MODIFIER if in_play.issuperset(table.bases_of(factor)) else CLEAR_MODIFIER for factor in factors]
    for own in scores[:, :, : table.width]:
        margins = excess(own) - bars
        for at in np.argsort(-margins, kind="stable")[:MOST_MODIFIERS]:
            if margins[at] > 0:
                best = np.argsort(-own[at], kind="stable")[: np.count_nonzero(own[at] > 1)]
                yield [Product((factors[at], column)) for column in best.tolist()]


def _groups(table: GrowingTable) -> list[tuple[int, ...]]:
    """List the sets of bases that share a clear term, and their subsets."""
    subsets = (subset for bases in table.clear_groups for size in KNOTS for subset in combinations(bases, size))
    return list(dict.fromkeys(subsets))[:MOST_GROUPS]


def _surface(table: GrowingTable, bases: tuple[int, ...]) -> list[Term]:
    if len(bases) == 1:
        return [*candidates.curve(table, bases[0], KNOTS[1])]
    knots = KNOTS[len(bases)]
    pieces = [_pieces(table, base, knots) for base in bases]
    return [Patch(ramps, tuple(float(ramp.values(table).mean()) for ramp in ramps)) for ramps in product(*pieces)]


def _pieces(table: GrowingTable, base: int, knots: int) -> list[Ramp]:
    """Make ramps that add up to the base."""
    ramps = [Ramp(base, ramp.low, ramp.high) for ramp in candidates.curve(table, base, knots)]
    return [*ramps, Ramp(base, ramps[-1].high if ramps else -np.inf, np.inf)]
