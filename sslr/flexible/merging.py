"""Corners in which one cut in a sum or a score takes the place of several sides.

Trees describe a slanted edge, or "any of these codes", by a box. Once the box is a control, what it misses lies in
slivers along its sides, where no tree finds it.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from sslr.arrays import Floats, Mask
from sslr.flexible import sums
from sslr.flexible.candidates import Candidate, even_cuts
from sslr.flexible.table import GrowingTable
from sslr.flexible.terms import Corner

MOST_CORNERS = 8
CUTS = 32
# They are few, and their cuts follow the corner rather than the residuals.
BAR = 12.0


def merged_corners(table: GrowingTable) -> Iterator[Candidate]:
    """Yield each clear corner with some of its sides merged, in each way that the table's sums and scores offer."""
    for corner in table.clear_corners[:MOST_CORNERS]:
        amounts = [column for column in corner.inputs if column < table.width and column in table.amounts]
        for pair in combinations(amounts, 2):
            table.add_bases(sums.diagonals(*pair))
        inside = corner.values(table) > 0
        for base in table.bases[table.width :]:
            gate = corner.without([side for side in corner.inputs if table.made_of[side] <= table.made_of[base]])
            if gate != corner and base not in corner.inputs:
                rows = gate.values(table) > 0 if gate.inputs else np.ones(len(inside), bool)
                if merged := _side_like(inside[rows], table(base)[rows]):
                    yield Candidate(Corner((*gate.inputs, base), (*gate.ranges, merged)), BAR)


def _side_like(inside: Mask, values: Floats) -> tuple[float, float] | None:
    """Find the side of a cut in the values that goes most closely with `inside`. None if they do not vary."""
    cuts = even_cuts(values, CUTS)
    if not len(cuts):
        return None
    is_above = values > cuts[:, None]
    shares = is_above.mean(axis=1)
    likeness = is_above @ (inside - inside.mean()) / np.sqrt(shares * (1 - shares))
    best = np.argmax(np.abs(likeness))
    return (float(cuts[best]), np.inf) if likeness[best] > 0 else (-np.inf, float(cuts[best]))
