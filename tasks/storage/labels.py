"""What a study knows of its patients beside the shards: their charts, subgroups, and chances of being labeled."""

from dataclasses import dataclass, fields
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
    charts: Floats
    """A column for each of the layout's features that only charts give; NaN for an unlabeled patient."""
    subgroup: Ints | None
    """Codes into `Dataset.subgroups`; -1 for a patient whose level is missing or too rare to name."""
    sampling: Sampling | None
    """The chances of review; None if the charts were drawn at random."""

    @property
    def is_labeled(self) -> Mask:
        return np.asarray(~np.isnan(self.charts).any(axis=1))

    def take(self, chosen: Mask) -> "Roster":
        """Keep some of the patients."""
        return Roster(
            keys=self.keys[chosen],
            charts=self.charts[chosen],
            subgroup=None if self.subgroup is None else self.subgroup[chosen],
            sampling=None if self.sampling is None else self.sampling.take(chosen),
        )

    def save(self, path: Path) -> None:
        """Write the roster as one .npz file."""
        arrays: dict[str, Any] = {"keys": self.keys, "charts": self.charts, "subgroup": self.subgroup}
        if self.sampling is not None:
            arrays |= vars(self.sampling)
        np.savez(path, allow_pickle=False, **{name: each for name, each in arrays.items() if each is not None})


def load_roster(dataset: Dataset) -> Roster:
    """Read the roster of all the study's patients."""
    with np.load(dataset.labels) as stored:
        chances = {field.name: stored[field.name] for field in fields(Sampling) if field.name in stored}
        return Roster(
            stored["keys"], stored["charts"], stored.get("subgroup"), Sampling(**chances) if chances else None
        )
