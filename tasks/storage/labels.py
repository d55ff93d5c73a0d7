"""What a study knows of its patients beside the shards: outcomes, subgroups, and their chances of being labeled."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from schemas.dataset import Dataset
from sslr.arrays import Floats, Ints, Keys, Mask
from sslr.data.sampling import Sampling


@dataclass(frozen=True, repr=False)
class Roster:
    """Patients in the order of their keys."""

    keys: Keys
    outcome: Floats
    """NaN for an unlabeled patient."""
    subgroup: Ints | None
    """Codes into `Dataset.subgroups`; -1 for a patient whose level is missing or too rare to name."""
    sampling: Sampling | None
    """None if the labels were drawn at random."""

    def take(self, chosen: Mask) -> "Roster":
        subgroup = None if self.subgroup is None else self.subgroup[chosen]
        return Roster(self.keys[chosen], self.outcome[chosen], subgroup, self.sampling and self.sampling.take(chosen))

    @property
    def labeled(self) -> "Roster":
        return self.take(~np.isnan(self.outcome))

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = {"keys": self.keys, "outcome": self.outcome, "subgroup": self.subgroup}
        arrays |= vars(self.sampling) if self.sampling else {}
        np.savez(path, allow_pickle=False, **{name: each for name, each in arrays.items() if each is not None})


def load_roster(dataset: Dataset) -> Roster:
    with np.load(dataset.labels) as stored:
        draw = [stored.get(name) for name in ("probability", "strata", "stratum_labels")]
        sampling = None if draw[0] is None else Sampling(*draw)
        return Roster(stored["keys"], stored["outcome"], stored.get("subgroup"), sampling)


def load_labels(dataset: Dataset) -> Roster:
    return load_roster(dataset).labeled
