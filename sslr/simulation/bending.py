"""Bends for a planted outcome: squares, thresholds and products of a study's real controls."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.random import Generator

from sslr.arrays import Floats, Ints
from sslr.data.rows import Rows
from sslr.flexible.selection import most_relevant, standardised
from sslr.flexible.terms import Corner, Product, Term

MOST_CONTROLS, TERMS = 16, 3
# The t statistic from which the exposure follows a term. Leaning on less would plant this cohort's chance as bias.
FOLLOWS = 4.5


@dataclass(frozen=True, repr=False)
class PlantedBends:
    """They are found by another rule than the learned controls are, so that those are put to a test."""

    columns: Ints
    mean: Floats
    spread: Floats
    terms: list[Term]
    term_spreads: Floats
    statistics: Floats
    """Of the exposure on each term, given the `columns`."""

    @staticmethod
    def of(rows: Rows, exposure: int, controls: Ints) -> "PlantedBends":
        """List the terms of the controls that go most with the exposure in these rows."""
        z = standardised(rows.dense[:, [exposure]])
        columns = most_relevant(rows, controls, z, MOST_CONTROLS)
        raw = rows.columns(columns)
        table = standardised(raw)
        terms: list[Term] = [Product(pair) for pair in combinations(range(len(columns)), 2)]
        for at, values in enumerate(table.T):
            terms += [Product((at, at)), Corner((at,), ((float(np.quantile(values, 0.75)), np.inf),))]
        values = np.reshape([term.values(table.T.__getitem__) for term in terms], (-1, len(rows))).T
        straight, both = np.column_stack([np.ones(len(rows)), table]), np.column_stack([z, values])
        left = both - straight @ np.linalg.lstsq(straight, both, rcond=1e-9)[0]
        # A flag's square is the flag, and a product of rare flags would be a few patients' outlier.
        bends = (left[:, 1:].std(axis=0) > 0.1) & (np.abs(standardised(values)).max(axis=0, initial=0) < 15)
        scores = left[:, :1] * left[:, 1:][:, bends]
        return PlantedBends(
            columns=columns,
            mean=raw.mean(axis=0),
            spread=raw.std(axis=0),
            terms=[term for term, is_bent in zip(terms, bends, strict=True) if is_bent],
            term_spreads=values[:, bends].std(axis=0),
            statistics=scores.sum(axis=0) / (np.linalg.norm(scores, axis=0) + 1e-12),
        )

    def draw(self, rows: Rows, rng: Generator) -> Floats:
        """Add up a few terms to a variance of about 1. Those that the exposure follows come first, and confound."""
        follows = np.abs(self.statistics) > FOLLOWS
        likeliest = np.argsort(-np.abs(self.statistics))[: min(follows.sum(), 2 * TERMS)]
        chosen = [*rng.permutation(likeliest), *rng.permutation(np.flatnonzero(~follows))][:TERMS]
        table = ((rows.columns(self.columns) - self.mean) / self.spread).T
        total = np.zeros(len(rows))
        for at in chosen:
            sign = np.sign(self.statistics[at]) if follows[at] else rng.choice([-1.0, 1.0])
            total += sign * self.terms[at].values(table.__getitem__) / self.term_spreads[at]
        return total / np.sqrt(max(len(chosen), 1))
