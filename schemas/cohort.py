"""What the cohorts stage hands on."""

from dataclasses import dataclass, field

from schemas.dataset import Dataset
from sslr.arrays import Floats, Ints, Mask
from sslr.data.rows import Rows


@dataclass(frozen=True)
class LabeledCohort:
    """The labeled patients in the order of their keys. Everyone else in the shards is unlabeled."""

    rows: Rows = field(repr=False)
    outcome: Floats = field(repr=False)
    subgroup: Ints | None = field(repr=False)

    def take(self, chosen: Ints | Mask) -> "LabeledCohort":
        subgroup = None if self.subgroup is None else self.subgroup[chosen]
        return LabeledCohort(self.rows.take(chosen), self.outcome[chosen], subgroup)

    def by_subgroup(self, dataset: Dataset) -> list[tuple[str | None, "LabeledCohort"]]:
        if self.subgroup is None:
            return [(None, self)]
        return [(name, self.take(self.subgroup == code)) for code, name in enumerate(dataset.subgroups)]
