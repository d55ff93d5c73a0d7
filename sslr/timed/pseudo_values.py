"""Y* = Y·stayed / G(time) + Σ_s Q(s)·(left at s − chance of that) / G(s), for each measure.

G is the chance of staying, and Q(s) the measure's mean among those of the patient's group who are still open after s.
The first part alone has the right mean. The second has mean 0: it gives a patient who left the outlook of those who
stayed. That shortens the interval, and keeps the mean right where either G or Q is.
"""

import numpy as np

from sslr.arrays import Floats, Ints
from sslr.timed.leaving import Leaving, steps_passed
from sslr.timed.times import Times


def pseudo_values(times: Times, leaving: Leaving, group: Ints, weights: Floats) -> Floats:
    """Compute a column for each of the `Times.measures`. Where nobody left, those are the measures themselves."""
    measures, passed = times.measures, steps_passed(times, leaving.steps)
    if not len(times):
        return measures
    alike = leaving.alike(within=group)
    stands_for = np.empty(len(times))
    for rows in alike:
        stands_for[rows] = ~times.left[rows] / leaving.staying_curve(rows[0])[passed[rows]]
    outlooks = {
        number: _outlook(times.take(group == number), leaving.steps, (weights * stands_for)[group == number])
        for number in np.unique(group)
    }
    values = measures * stands_for[:, None]
    for rows in alike:
        outlook, inverse = outlooks[group[rows[0]]], 1 / leaving.staying_curve(rows[0])
        expected = np.pad(np.cumsum(outlook * np.diff(inverse)[:, None], axis=0), ((1, 0), (0, 0)))
        values[rows] -= expected[passed[rows]]
        leavers = rows[times.left[rows]]
        values[leavers] += outlook[passed[leavers]] * inverse[passed[leavers], None]
    return values


def _outlook(times: Times, steps: Floats, weights: Floats) -> Floats:
    """Compute Q for each step and measure. Where nobody is seen after a step, no more events are expected."""
    passed = steps_passed(times, steps)

    def after_each_step(values: Floats) -> Floats:
        return np.cumsum(np.bincount(passed, weights * values, len(steps) + 1)[:0:-1], dtype=float)[::-1]

    patients = after_each_step(np.ones(len(times)))
    sums = np.column_stack([after_each_step(measure) for measure in times.measures.T])
    uneventful = Times(np.array([times.horizon]), np.array([False]), np.zeros(1), times.horizon).measures
    return np.where(patients[:, None] > 0, sums / np.maximum(patients, 1e-300)[:, None], uneventful)
