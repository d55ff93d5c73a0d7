"""What a 0/1 outcome asks of an interval. A group with no event shows no noise, though its risk is uncertain."""

from dataclasses import dataclass

import numpy as np

from sslr.arrays import Floats, Mask, higher_of_two
from sslr.inference.interval import Lean

# The shares of Wilson's slope and curvature that are used. His whole slope covers too little on the other side
# when one or two events were seen. What a surrogate leaves are errors in both directions, which lean less still.
LEAN = (0.75, 1.0)
LEAN_WITH_FLAGS = (0.25, 0.5)
FEW = 10
VERY_FEW = 5


@dataclass(frozen=True, repr=False)
class EventRows:
    """The labeled rows of an estimate that is linear in a 0/1 outcome."""

    pull: Floats
    """How far an event in the row moves the estimate."""
    events: Mask
    upper: Mask
    """The two groups: the exposed and the others, or else the rows that pull up and down."""
    flagged: Mask | None
    """Where surrogates predict an event, if they predict any."""
    errors: Floats
    """The mean square of the residuals among the rows with the same flag, in events."""
    rows_per_step: float = 1.0
    """How many rows change together, where events come in clusters."""

    def variance(self, plain: Floats, inflated: Floats) -> float:
        """Sum the rows' parts of the variance, with a floor for each group.

        The parts are given without and with the correction for leverage.
        """
        # Four cells: each group's rows without a flag, and with one.
        cells = 2 * self.upper + (0 if self.flagged is None else self.flagged)
        squares = self.pull**2 * self.rows_per_step
        total, seen, corrected = (np.bincount(cells, each, minlength=4) for each in (squares, plain, inflated))
        variances = np.minimum(corrected, np.maximum(seen, total / 4))
        if self.flagged is not None:
            # A surrogate that made no error in one group is taken to err there as it does in both.
            variances = np.maximum(variances, np.bincount(cells, squares * self.errors, minlength=4))
        # A group is at least as noisy as if one event and one non-event were added to none at all.
        total, fourth = (np.bincount(self.upper, each, minlength=2) for each in (squares, squares**2))
        risk = 1 / (total**2 / np.maximum(fourth, 1e-300) / self.rows_per_step + 2)
        return float(np.maximum(variances.reshape(2, 2).sum(axis=1), total * risk * (1 - risk)).sum())

    @property
    def lean(self) -> Lean:
        shares = self.pull**2 / (self.pull @ self.pull)
        of_slope, of_curvature = LEAN if self.flagged is None else LEAN_WITH_FLAGS
        slope = float(shares @ (self.pull * (1 - 2 * self.events)))
        curvature = float(shares @ shares)
        return Lean(of_slope * self.rows_per_step * slope, of_curvature * self.rows_per_step * curvature)

    @property
    def degrees_of_freedom(self) -> float:
        """The lean allows for the number of rows. Student's t is left to allow for their unequal pull."""
        shares = self.pull**2 / (self.pull @ self.pull)
        uneven = sum(shares[side].var() * side.sum() for side in (self.upper, ~self.upper) if side.any())
        return max(1 / (2 * float(uneven)), 2.0) if uneven > 1e-12 else np.inf


def few_events_note(events: Mask | None, exposure: Floats, is_allowed_for: bool) -> str | None:
    """Word a warning if the events or the non-events are few; in either group, for a 0/1 exposure."""
    if events is None:
        return None
    exposed = higher_of_two(exposure)
    if exposed is None:
        groups = [events]
        where = ""
    else:
        groups = [events[exposed], events[~exposed]]
        where = " in an exposure group"
    if is_allowed_for:
        enough = VERY_FEW
        remedy = "The interval allows for that, but the estimate rests on little. Review more charts."
    else:
        enough = FEW
        remedy = "This estimator's interval then misses too often. Use auto."
    fewest = min(min(group.sum(), (~group).sum()) for group in groups)
    return f"The labels hold fewer than {enough} events (or non-events){where}. {remedy}" if fewest < enough else None
