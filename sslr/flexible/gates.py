"""Counts of codes that matter only for some patients. A clear corner, score or curve says which: it is the gate.

Over all rows, such a count shows too faintly to tell which codes belong to it. Within its gate, each one stands out.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sslr.arrays import Floats, Mask
from sslr.flexible import sums
from sslr.flexible.count_climbing import FEWEST_CODES
from sslr.flexible.counts import MARGIN, best_count_from
from sslr.flexible.table import GrowingTable
from sslr.flexible.terms import Corner

MOST_GATES = 8
FEWEST_ROWS_IN_A_GATE = 100


class _GatedCount(NamedTuple):
    gate: Corner
    members: Mask
    """Among the table's flags."""
    margin: float


class Gates:
    def __init__(self, table: GrowingTable, residuals: Floats) -> None:
        """Prepare to explain these residuals, from which no term has been removed."""
        self._table, self._residuals = table, residuals
        self._tried: set[Corner] = set()
        self._of_cuts: list[Corner] = []

    def add_cut(self, base: int, cut: float) -> None:
        """Try the patients beyond this cut in a score or a curve as a gate too."""
        self._of_cuts.append(Corner((base,), ((cut, np.inf),)))

    def corners(self) -> Iterator[Corner]:
        """Find the best count near each new corner, and add it to the table. Yield its gate with each cut in it."""
        table = self._table
        for corner in [*table.clear_corners[:MOST_GATES], *self._of_cuts]:
            gate = corner.without(table.counts)
            if corner in self._tried or not gate.inputs or len(table.flags) < FEWEST_CODES:
                continue
            self._tried.add(corner)
            own_counts = [table.placed_steps[base].term for base in corner.inputs if base not in gate.inputs]
            starts = [np.isin(table.flags, count.inputs) for count in own_counts]
            best = max((self._within(each, starts) for each in _turned(gate)), key=lambda found: found.margin)
            if best.margin > MARGIN:
                count = table.base_for(sums.count_of(table, table.flags[best.members]))
                yield from _with_each_cut(best.gate, count, table)

    def _within(self, gate: Corner, starts: list[Mask]) -> _GatedCount:
        inside = gate.values(self._table) > 0
        if min(inside.sum(), (~inside).sum()) < FEWEST_ROWS_IN_A_GATE:
            return _GatedCount(gate, np.zeros(len(self._table.flags), bool), 0.0)
        # Straight lines take a share of the count's effect from every row, so outside it shows with the other sign.
        means = np.where(inside[:, None], self._residuals[inside].mean(axis=0), self._residuals[~inside].mean(axis=0))
        contrasts = (self._residuals - means) * (inside - inside.mean())[:, None]
        return _GatedCount(gate, *best_count_from(starts, self._codes, contrasts))

    @cached_property
    def _codes(self) -> Floats:
        return (self._table.columns(self._table.flags.tolist()) > 0).astype(float)


def _turned(gate: Corner) -> Iterator[Corner]:
    """Yield the gate, and the same with each open side turned round. Beside their curves, those explain alike."""
    yield gate
    for at, (low, high) in enumerate(gate.ranges):
        # A lone side, turned round, parts the same patients.
        if len(gate.ranges) > 1 and (np.isinf(low) or np.isinf(high)):
            other_side = (high, np.inf) if np.isinf(low) else (-np.inf, low)
            yield Corner(gate.inputs, (*gate.ranges[:at], other_side, *gate.ranges[at + 1 :]))


def _with_each_cut(gate: Corner, count: int, table: GrowingTable) -> Iterator[Corner]:
    for cut in np.unique(table(count))[:-1].tolist():
        for side in ((-np.inf, cut), (cut, np.inf)):
            yield Corner((*gate.inputs, count), (*gate.ranges, side))
