"""The groups within which patients leave, and have their events, on curves of their own."""

from collections.abc import Iterable

import numpy as np

from sslr.arrays import Floats, Ints
from sslr.timed.times import Times

MOST_GROUPS = 200
FEWEST_IN_A_GROUP = 30
MOST_BANDS, PATIENTS_A_BAND, FEWEST_AT_HORIZON = 10, 300, 10


def divided_by(groups: Ints, exposures: Iterable[Floats]) -> Ints:
    """Divide the groups by each 0/1 exposure in turn: by the first always, and by the others while all stay large."""
    flags = [values for values in exposures if np.isin(values, (0, 1)).all()]
    groups = np.unique(groups, return_inverse=True)[1]
    for at, flag in enumerate(flags):
        _, finer, sizes = np.unique(2 * groups + flag, return_inverse=True, return_counts=True)
        if at == 0 or (len(sizes) <= MOST_GROUPS and (sizes >= FEWEST_IN_A_GROUP).all()):
            groups = finer
    return groups


def in_bands(groups: Ints, times: Times, log_hazards: Floats) -> Ints:
    """Divide large groups by their patients' hazard of leaving. A band that hardly anyone stays in joins the next."""
    bands = np.zeros(len(groups), np.intp)
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        count = min(len(members) // PATIENTS_A_BAND, MOST_BANDS)
        own, stayed = log_hazards[members], times.time[members] >= times.horizon
        band = np.searchsorted(np.quantile(own, np.arange(1, count) / max(count, 1)), own, "right")
        for number in range(count - 1, 0, -1):
            if np.count_nonzero(stayed[band == number]) < FEWEST_AT_HORIZON:
                band[band == number] -= 1
        if np.count_nonzero(stayed[band == band.min()]) >= FEWEST_AT_HORIZON:
            bands[members] = band
    return groups * MOST_BANDS + bands
