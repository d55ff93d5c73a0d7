"""Finds an exposure whose slope rests on a few extreme patients, whom a few hundred charts mostly miss."""

import math

import numpy as np

from sslr.arrays import Floats

_EXTREME_SHARE = 0.01
_MOST_OF_THE_VARIANCE = 0.5
LONG_TAIL = (
    "The exposure {name!r} has a long tail: its most extreme 1% of patients hold over half of its variance. Unless "
    "the outcome keeps to a straight line that far out, the estimate is off and the interval too short. Use its "
    "logarithm, a cap or a few categories as the exposure."
)


def has_long_tail(values: Floats) -> bool:
    """Tell whether the most extreme patients hold most of the variance.

    Those at the median do not count among the patients, or every rare exposure would pass for a tail.
    """
    values = values[np.isfinite(values)]
    if not len(values):
        return False
    squares = (values - values.mean()) ** 2
    extreme = math.ceil(_EXTREME_SHARE * np.count_nonzero(values != np.median(values)))
    return bool(extreme and np.partition(squares, -extreme)[-extreme:].sum() > _MOST_OF_THE_VARIANCE * squares.sum())
