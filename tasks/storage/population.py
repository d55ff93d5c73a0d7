"""All patients of a study as they are stored: in shards, and as moments by fold.

The unlabeled cohort's moments are these less the labeled rows'. So new labels, subgroups and label masking need
no new pass over the shards.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from schemas.dataset import Shard
from sslr.arrays import Ints, Keys
from sslr.data.rows import Rows, RowSet
from sslr.data.splits import hashed_folds, scramble
from sslr.data.standardising import Unlabeled
from sslr.flexible.selection import drawn_positions
from tasks.storage.moments import StoredMoments
from tasks.storage.shards.reading import all_rows, open_shard

# The most numbers that a sample of the unlabeled rows should hold.
MAX_SAMPLED_CELLS = 30_000_000
SAMPLING_PURPOSE = 101
_FEWEST_SHARDS_DRAWN_FROM = 16


@dataclass(frozen=True, repr=False)
class Patients:
    """The patients in some shards: all of them, or those with the keys in `members`."""

    shards: Sequence[Shard]
    members: Keys | None = None

    @property
    def count(self) -> int:
        return sum(shard.rows for shard in self.shards) if self.members is None else len(self.members)

    def __iter__(self) -> Iterator[Rows]:
        return map(all_rows, self.opened())

    def opened(self) -> Iterator[RowSet]:
        """Yield them a shard at a time, for a reader that takes only some rows at once."""
        for rows in map(open_shard, self.shards):
            yield rows if self.members is None else rows.take(np.isin(rows.keys, self.members))

    def drawn(self, count: int, seed: int) -> Rows:
        """Draw about so many at random. Of very many shards, only some are read: ids put patients in a random order."""
        step = max(min(len(self.shards) // _FEWEST_SHARDS_DRAWN_FROM, self.count // (2 * count)), 1)
        some, share = Patients(self.shards[::step], self.members), step * count / self.count
        return Rows.concatenate([rows.take(drawn_positions(rows.keys, share, seed)) for rows in some.opened()])

    def without(self, labeled: Keys) -> Iterator[Rows]:
        """Yield the unlabeled patients, a shard at a time."""
        return (rows.take(~np.isin(rows.keys, labeled)) for rows in self.opened())


@dataclass(frozen=True, repr=False)
class Population:
    folds: list[StoredMoments]
    patients: Patients
    width: int
    seed: int
    subgroups: Mapping[str, "Population"] = field(default_factory=dict)
    """Where each subgroup stands alone. The whole then has no `folds`."""

    @property
    def count(self) -> int:
        return self.patients.count

    def of(self, subgroup: str | None) -> "Population":
        """Return the patients who serve this subgroup as labeled or unlabeled rows."""
        return self.subgroups[subgroup] if self.subgroups and subgroup is not None else self

    def without(self, labeled: Rows) -> Unlabeled | None:
        """Return the cohort that is left beside these labeled rows, if anybody is."""
        if len(labeled) == self.count:
            return None
        rows = partial(self.patients.without, labeled.keys)
        return Unlabeled(self.folds.copy, rows, hashed_folds(labeled.split_keys, self.seed))


def sample_unlabeled(patients: Patients, labeled: Keys, count: int, seed: int, by_cluster: bool = False) -> Rows:
    """Draw unlabeled patients in a random order, of which any first part is a random sample."""

    def first_of(rows: Rows) -> Ints:
        keys = rows.split_keys if by_cluster else rows.keys
        return np.lexsort((rows.keys, scramble(keys, seed, SAMPLING_PURPOSE)))[:count]

    chosen: list[Rows] = []
    for rows in patients.without(labeled):
        merged = Rows.concatenate([*chosen, rows.take(first_of(rows))])
        chosen = [merged.take(first_of(merged))]
    return chosen[0]
