"""The chances of staying of the labeled patients, whose charts may tell more than all patients' records did."""

import numpy as np

from sslr.arrays import Floats
from sslr.timed.leaving import Leaving, steps_at_risk, steps_passed
from sslr.timed.times import Times

# The z statistic from which the event clearly changes the rate of leaving.
CLEAR = 3.0
# Keeps one early leaver among patients who were hardly expected to leave from deciding that.
_LEAST_EXPECTED = 0.05


def event_changes_leaving(times: Times, ends: Times, leaving: Leaving, weights: Floats) -> bool:
    """Tell whether the records of patients with the event end at another rate afterwards, as after a fatal one.

    `ends` are the same patients' ends of follow-up, from which all patients taught `leaving` regardless of the event.
    """
    had_event = times.value > 0
    at_event = leaving.hazard_until(steps_passed(times, leaving.steps))
    expected = np.maximum(leaving.hazard_until(steps_at_risk(ends, leaving.steps)) - at_event, 0)
    excess = weights[had_event] @ (ends.left - expected)[had_event]
    variance = weights[had_event] ** 2 @ (expected[had_event] + _LEAST_EXPECTED)
    return bool(excess**2 > CLEAR**2 * variance)
