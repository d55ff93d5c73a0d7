"""Terms that may explain the residuals, each with the t² that chance would give the best of its kind."""

from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from sslr.arrays import Floats
from sslr.flexible.pair_statistics import product_statistics
from sslr.flexible.table import GrowingTable
from sslr.flexible.terms import Corner, Product, Ramp, Term

SHORTLIST = 40
KNOTS_TO_CHOOSE_FROM = 9
MOST_CURVED, MOST_IN_TRIPLES, MOST_SIDES = 100, 20, 4
# A corner's side moves among so many quantiles, by so many of them.
CUTS, SHIFTS = 256, (-32, -12, -4, -1, 1, 4, 12, 32)


class Candidate(NamedTuple):
    term: Term
    bar: float


def curve(table: GrowingTable, column: int, knots: int) -> list[Ramp]:
    """Make a ramp up to each knot from the one before. A Lasso then needs only one of them for a step."""
    return [_ramp(table, column, *ends) for ends in pairwise([-np.inf, *_knots(table(column), knots)])]


def _knots(values: Floats, count: int) -> list[float]:
    """Put the knots at quantiles. A column that is mostly one value gets them among its other values too."""
    lowest, highest = values.min(), values.max()
    cuts = np.unique(np.quantile(values, np.arange(1, count + 1) / (count + 1), method="lower"))
    if len(cuts) < count and lowest < highest:
        cuts = np.unique([*cuts, *np.quantile(values[values > lowest], [0, 0.5], method="lower")])
    return [float(cut) for cut in cuts if lowest < cut < highest]


def _ramp(table: GrowingTable, column: int, low: float, high: float) -> Ramp:
    if column < table.width:
        return Ramp(column, low, high)
    # A sum is fitted to these very rows. Its straight part would offer that overfit to the estimators' Lassos.
    return Ramp(column, low, high, slope=float(np.mean(table(column) * np.clip(table(column), low, high))))


def further_knots(table: GrowingTable, residuals: Floats) -> list[Candidate]:
    """List the most promising knots in the first of the amounts."""
    scores = residuals / (residuals.std(axis=0) + 1e-12)

    def promise(ramp: Ramp) -> float:
        values = ramp.values(table)
        return float(np.square(values @ scores).max() / (values.var() + 1e-9))

    ramps = [
        _ramp(table, column, knot, np.inf)
        for column in table.amounts[:MOST_CURVED]
        for knot in _knots(table(column), KNOTS_TO_CHOOSE_FROM)
    ]
    bar = 2 * np.log(len(ramps) + 1)
    return [Candidate(ramp, bar) for ramp in sorted(ramps, key=promise, reverse=True)[:SHORTLIST]]


def products(table: GrowingTable, residuals: Floats) -> Iterator[Candidate]:
    """List the most promising products of a base with itself, another base or a term."""
    factors, scores = scored_products(table, residuals)
    for own in scores:
        for first, second in _best_places(np.tril(own), SHORTLIST):
            yield Candidate(Product((factors[first], factors[second])), 2 * np.log(own.size / 2 + 1))


def scored_products(table: GrowingTable, residuals: Floats) -> tuple[list[int], Floats]:
    """List the bases and then the terms, and score them by residual, factor and base: one matrix product a residual."""
    factors = [*table.bases, *(position for position, step in table.placed_steps.items() if step.is_control)]
    left = table.columns(factors).astype(np.float32)
    return factors, np.array([product_statistics(left, left[:, : len(table.bases)], each) ** 2 for each in residuals.T])


def triples(table: GrowingTable, residuals: Floats) -> Iterator[Candidate]:
    """Score the products of three of the first amounts, of which no two need show anything."""
    amounts = [column for column in table.amounts if column < table.width][:MOST_IN_TRIPLES]
    if len(amounts) < 3:
        return
    values = table.columns(amounts).astype(np.float32)
    first, second = np.triu_indices(len(amounts), 1)
    pairs, is_in_order = values[:, first] * values[:, second], second[:, None] < np.arange(len(amounts))
    # Their tails are long, and so are those of their t².
    bar = 2 * np.log(is_in_order.sum()) + 6
    for residual in residuals.T:
        for pair, third in _best_places(product_statistics(pairs, values, residual) ** 2 * is_in_order, SHORTLIST // 4):
            yield Candidate(Product((amounts[first[pair]], amounts[second[pair]], amounts[third])), bar)


def _best_places(scores: Floats, count: int) -> Iterator[tuple[int, int]]:
    best = np.argsort(-scores, axis=None, kind="stable")[: min(count, np.count_nonzero(scores))]
    return (divmod(place, scores.shape[1]) for place in best.tolist())


def of_corner(table: GrowingTable, corner: Corner) -> Candidate:
    """Give a corner its bar. Each side is one more search over columns and cuts."""
    sides = np.count_nonzero(np.isfinite(corner.ranges))
    return Candidate(corner, float(2 * (np.log(len(table.bases)) + 3) * sides))


def corners_like(table: GrowingTable, term: Product) -> list[Corner]:
    """List the corners that would show as this product. Trees miss them once their main effects are taken out."""
    cuts = {base: cut for factor in term.inputs for base, cut in _cuts_in(table, factor)}
    if not 2 <= len(cuts) <= MOST_SIDES:
        return []
    bases = tuple(sorted(cuts))
    halves = [((-np.inf, cuts[base]), (cuts[base], np.inf)) for base in bases]
    return [Corner(bases, ranges) for ranges in product(*halves)]


def _cuts_in(table: GrowingTable, position: int) -> Iterator[tuple[int, float]]:
    """Yield each base of a column, with a value near which the column changes most."""
    term = table.term_at(position)
    if isinstance(term, Corner):
        for base, (low, high) in zip(term.inputs, term.ranges, strict=True):
            yield base, low if np.isfinite(low) else high
    elif isinstance(term, Ramp):
        values = table(term.column)
        within = values[(values >= term.low) & (values <= term.high)]
        # Along a score with few values, a ramp can lie wholly between two of them.
        yield term.column, _middle(within) if len(within) else term.low
    elif term is None:
        yield position, _middle(table(position))
    else:
        for factor in term.inputs:
            yield from _cuts_in(table, factor)


def _middle(values: Floats) -> float:
    """Find a cut near the median that leaves some values above it, if they differ."""
    below_top = values[values < values.max()]
    return float(min(np.median(values), below_top.max(initial=values.min())))


def even_cuts(values: Floats, most: int) -> Floats:
    """List distinct cuts at even quantiles, from the lowest value on. Each leaves some values above it."""
    cuts = np.unique(np.quantile(values, np.arange(most) / most, method="lower"))
    return np.asarray(cuts[cuts < values.max()])


def corners_near(table: GrowingTable, corner: Corner) -> Iterator[Corner]:
    """Yield the corner with one side moved or turned round, or with one column less."""
    for at, (column, (low, high)) in enumerate(zip(corner.inputs, corner.ranges, strict=True)):
        cuts = even_cuts(table(column), CUTS)
        ranges = []
        if np.isfinite(low):
            ranges += [(-np.inf, low), (low, np.inf), *((cut, high) for cut in _shifted(low, cuts))]
        if np.isfinite(high):
            ranges += [(high, np.inf), (-np.inf, high), *((low, cut) for cut in _shifted(high, cuts))]
        before, after = corner.ranges[:at], corner.ranges[at + 1 :]
        yield from (Corner(corner.inputs, (*before, each, *after)) for each in ranges if each != (low, high))
        if len(corner.inputs) > 1:
            yield corner.without([column])


def _shifted(cut: float, cuts: Floats) -> list[float]:
    place = int(np.searchsorted(cuts, cut, side="right")) - 1
    return [float(cuts[place + shift]) for shift in SHIFTS if 0 <= place + shift < len(cuts)]
