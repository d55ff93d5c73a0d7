"""The groups within which patients leave, and have their events, on curves of their own."""

from collections.abc import Iterable

import numpy as np

from sslr.arrays import Floats, Ints

MOST_GROUPS = 200
FEWEST_IN_A_GROUP = 30


def divided_by(groups: Ints, exposures: Iterable[Floats]) -> Ints:
    """Divide the groups by each 0/1 exposure in turn: by the first always, and by the others while all stay large."""
    flags = [values for values in exposures if np.isin(values, (0, 1)).all()]
    groups = np.unique(groups, return_inverse=True)[1]
    for at, flag in enumerate(flags):
        _, finer, sizes = np.unique(2 * groups + flag, return_inverse=True, return_counts=True)
        if at == 0 or (len(sizes) <= MOST_GROUPS and (sizes >= FEWEST_IN_A_GROUP).all()):
            groups = finer
    return groups
