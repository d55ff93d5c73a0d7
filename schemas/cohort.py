"""What the cohorts stage hands on."""

from dataclasses import dataclass, field, replace

import numpy as np

from schemas.dataset import Dataset
from sslr.arrays import Floats, Ints, Mask
from sslr.data.rows import Rows
from sslr.data.sampling import Sampling


@dataclass(frozen=True)
class LabeledCohort:
    """The labeled patients in the order of their keys. Everyone else in the shards is unlabeled."""

    rows: Rows = field(repr=False)
    outcome: Floats = field(repr=False)
    subgroup: Ints | None = field(default=None, repr=False)
    sampling: Sampling | None = None

    def take(self, chosen: Ints | Mask) -> "LabeledCohort":
        subgroup = None if self.subgroup is None else self.subgroup[chosen]
        return LabeledCohort(
            self.rows.take(chosen), self.outcome[chosen], subgroup, self.sampling and self.sampling.take(chosen)
        )

    def thinned(self, kept: Mask, chance: Floats | float) -> "LabeledCohort":
        """As if only these had been drawn, each with this chance among the labeled."""
        return replace(self.take(kept), sampling=self.sampling and self.sampling.thinned(kept, chance))

    @property
    def weights(self) -> Floats:
        return np.ones(len(self.outcome)) if self.sampling is None else 1 / self.sampling.probability

    def by_subgroup(self, dataset: Dataset) -> list[tuple[str | None, "LabeledCohort"]]:
        if self.subgroup is None:
            return [(None, self)]
        return [(name, self.take(self.subgroup == code)) for code, name in enumerate(dataset.subgroups)]
