"""Counts of codes that matter only for some patients. A clear corner or score says which: it is the gate.

Over all rows, such a count shows too faintly to tell which codes belong to it. Within its gate, each one stands out.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sslr.arrays import Floats, Mask
from sslr.flexible import sums
from sslr.flexible.counts import FEWEST_CODES, MARGIN, best_count_from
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
        self._of_scores: list[Corner] = []

    def add_score(self, base: int, cut: float) -> None:
        """Try the patients beyond this cut in a score as a gate too."""
        self._of_scores.append(Corner((base,), ((cut, np.inf),)))

    def corners(self) -> Iterator[Corner]:
        """Find the best count near each new corner, and add it to the table. Yield its gate with each cut in it."""
        table = self._table
        clear = [step.term for step in table.steps if step.is_clear and isinstance(step.term, Corner)]
        for corner in [*clear[:MOST_GATES], *self._of_scores]:
            gate = _without(corner, table.counts)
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
        table, rows = self._table, np.flatnonzero(gate.values(self._table))
        if len(rows) < FEWEST_ROWS_IN_A_GATE:
            return _GatedCount(gate, np.zeros(len(table.flags), bool), 0.0)
        return _GatedCount(gate, *best_count_from(starts, self._codes[rows].astype(float), self._residuals[rows]))

    @cached_property
    def _codes(self) -> Mask:
        return self._table.columns(self._table.flags.tolist()) > 0


def _turned(gate: Corner) -> Iterator[Corner]:
    """Yield the gate, and the same with each open side turned round. Beside their curves, those explain alike."""
    yield gate
    for at, (low, high) in enumerate(gate.ranges):
        if np.isinf(low) or np.isinf(high):
            other_side = (high, np.inf) if np.isinf(low) else (-np.inf, low)
            yield Corner(gate.inputs, (*gate.ranges[:at], other_side, *gate.ranges[at + 1 :]))


def _without(corner: Corner, bases: list[int]) -> Corner:
    kept = [at for at, base in enumerate(corner.inputs) if base not in bases]
    return Corner(tuple(corner.inputs[at] for at in kept), tuple(corner.ranges[at] for at in kept))


def _with_each_cut(gate: Corner, count: int, table: GrowingTable) -> Iterator[Corner]:
    for cut in np.unique(table(count))[:-1].tolist():
        for side in ((-np.inf, cut), (cut, np.inf)):
            yield Corner((*gate.inputs, count), (*gate.ranges, side))
