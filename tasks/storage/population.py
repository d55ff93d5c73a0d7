"""All patients of a study as they are stored: in shards, and as moments by fold.

The unlabeled cohort's moments are these less the labeled rows'. So new labels, subgroups and label masking need
no new pass over the shards.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from schemas.dataset import Shard
from sslr.arrays import Ints, Keys, Mask
from sslr.data.moments import Moments, moments_of_blocks
from sslr.data.rows import Rows
from sslr.data.splits import FOLDS, hashed_folds, scramble
from sslr.data.standardising import Unlabeled
from sslr.flexible.selection import is_drawn
from tasks.storage.moments import StoredMoments
from tasks.storage.shards.reading import Choice, load_shard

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
        return (load_shard(shard, None if self.members is None else self._is_member) for shard in self.shards)

    def _is_member(self, rows: Rows) -> Mask:
        return np.ones(len(rows), bool) if self.members is None else np.isin(rows.keys, self.members)

    def _chosen(self, shards: Sequence[Shard], choice: Choice) -> Iterator[Rows]:
        return (load_shard(shard, lambda rows: self._is_member(rows) & choice(rows)) for shard in shards)

    def moments(self, folds: Sequence[int]) -> list[Moments]:
        """Compute the moments of these folds. The other folds' rows are not gathered from the records."""
        blocks = self if len(folds) == FOLDS else self._chosen(self.shards, lambda rows: rows.in_folds(folds))
        return moments_of_blocks(blocks, folds)

    def drawn(self, count: int, seed: int) -> Rows:
        """Draw about so many at random. Of very many shards, only some are read: ids put patients in a random order."""
        step = max(min(len(self.shards) // _FEWEST_SHARDS_DRAWN_FROM, self.count // (2 * count)), 1)
        choice = partial(is_drawn, share=step * count / self.count, seed=seed)
        return Rows.concatenate(list(self._chosen(self.shards[::step], choice)))

    def without(self, labeled: Keys) -> Iterator[Rows]:
        """Yield the unlabeled patients, a shard at a time."""
        return self._chosen(self.shards, lambda rows: ~np.isin(rows.keys, labeled))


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

    def order(rows: Rows, among: Ints) -> Ints:
        keys = (rows.split_keys if by_cluster else rows.keys)[among]
        return among[np.lexsort((rows.keys[among], scramble(keys, seed, SAMPLING_PURPOSE)))[:count]]

    chosen: list[Rows] = []
    for rows in patients:
        merged = Rows.concatenate([*chosen, rows.take(order(rows, np.flatnonzero(~np.isin(rows.keys, labeled))))])
        chosen = [merged.take(order(merged, np.arange(len(merged))))]
    return chosen[0]
