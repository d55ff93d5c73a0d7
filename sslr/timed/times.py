"""How each patient's follow-up ended, and the measures that are taken from that."""

import math
from dataclasses import dataclass

import numpy as np

from sslr.arrays import Floats, Ints, Mask

# The columns of `Times.measures`. The risks by the `curve_times` follow.
AT_HORIZON, EVENT_FREE_TIME, FIRST_OF_CURVE = 0, 1, 2
_MOST_CURVE_STEPS = 12


@dataclass(frozen=True, repr=False)
class Times:
    """One entry for each patient."""

    time: Floats
    """Of the event, a competing event, leaving or the horizon, whichever came first."""
    left: Mask
    """Whether the patient was last seen then, with the outcome still open."""
    value: Floats
    """The outcome by the horizon. It is 0 for those who left."""
    horizon: float

    def __len__(self) -> int:
        return len(self.time)

    def take(self, chosen: Ints | Mask | slice) -> "Times":
        """Keep some of the patients."""
        return Times(self.time[chosen], self.left[chosen], self.value[chosen], self.horizon)

    @property
    def reaches_the_horizon(self) -> bool:
        """Whether somebody was seen after the last of those who left. Otherwise nothing tells what became of those."""
        return not self.left.any() or bool(self.time[~self.left].max(initial=-np.inf) > self.time[self.left].max())

    @property
    def measures(self) -> Floats:
        """A column for each thing to be estimated. It holds for the patients who did not leave."""
        by_then = self.time[:, None] <= np.array(curve_times(self.horizon))
        return np.column_stack([self.value, np.maximum(self.time, 0), self.value[:, None] * by_then])


def curve_times(horizon: float) -> list[float]:
    """Choose round times short of the horizon. A step at every event would show when single patients had theirs."""
    if horizon <= 0:
        return []
    least = horizon / _MOST_CURVE_STEPS
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
    return [float(f"{step * multiple:.10g}") for multiple in range(1, math.ceil(horizon / step - 1 / 4))]
