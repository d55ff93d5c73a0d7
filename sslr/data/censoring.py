"""Patients who left before their outcome was known, and the chance that each of the others had of staying."""

from dataclasses import dataclass

import numpy as np

from sslr.arrays import Floats, Ints, Mask
from sslr.data.sampling import Sampling


@dataclass(frozen=True, repr=False)
class Censoring:
    """One entry for each row."""

    is_censored: Mask
    chance_of_staying: Floats
    """Until the outcome was known. NaN for the censored: nobody knows how long they would have had to stay."""

    def take(self, chosen: Ints | Mask) -> "Censoring":
        """Keep some of the rows."""
        return Censoring(self.is_censored[chosen], self.chance_of_staying[chosen])


def chances_of_a_label(sampling: Sampling | None, censoring: Censoring | None) -> Sampling | None:
    """Combine the chances of review with those of staying. None stands for equal chances."""
    if censoring is None:
        return sampling
    assert sampling is None, "No design with unequal chances allows censoring."
    return Sampling(censoring.chance_of_staying)


def chance_of_staying(days: Floats, left: Mask) -> Floats:
    """Estimate, after Kaplan and Meier, each patient's chance of staying until their own day.

    One who `left` was last seen on that day. For any other, the outcome was known on it.
    """
    position = np.unique(days, return_inverse=True)[1]
    leaving, everyone = np.bincount(position, left), np.bincount(position)
    able_to_leave = len(days) - np.cumsum(everyone) + leaving
    return np.append(1.0, np.cumprod(1 - leaving / np.maximum(able_to_leave, 1)))[position]
