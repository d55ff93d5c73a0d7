"""All patients of a study as they are stored: in shards, and as moments by fold.

The unlabeled cohort's moments are these less the labeled rows'. So new labels, subgroups and label masking need
no new pass over the shards.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from schemas.dataset import Shard
from sslr.arrays import Ints, Keys
from sslr.data.covariates import Unlabeled
from sslr.data.moments import Moments, fold_moments
from sslr.data.rows import Rows
from sslr.data.splits import scramble
from tasks.cluster.executor import Executor, InProcess, unchanged
from tasks.storage.shards.reading import load_shard

# The most numbers that a sample of the unlabeled rows should hold.
MAX_SAMPLED_CELLS = 30_000_000
SAMPLING_PURPOSE = 101
# Wider moments (over 90 MB) cost more to copy to every worker than the splits gain there.
MAX_SHIPPED_WIDTH = 1500


@dataclass(frozen=True)
class Population:
    folds: Sequence[Moments] = field(repr=False)
    shards: list[Shard] = field(repr=False)
    width: int
    seed: int

    @property
    def count(self) -> int:
        return sum(shard.rows for shard in self.shards)

    def without(self, labeled: Rows) -> Unlabeled | None:
        if len(labeled) == self.count:
            return None
        return Unlabeled(partial(self._folds_without, labeled), UnlabeledRows(self.shards, labeled.keys))

    def _folds_without(self, labeled: Rows) -> list[Moments]:
        return [whole.without(fold_moments(labeled, self.seed, (k,))[0]) for k, whole in enumerate(self.folds)]


def is_portable(width: int) -> bool:
    return width <= MAX_SHIPPED_WIDTH


def place(population: Population, executor: Executor) -> tuple[Any, Executor]:
    """A handle of the population, and the executor on which to use it."""
    if not is_portable(population.width):
        return population, InProcess()
    return executor.submit(unchanged, population), executor


@dataclass(frozen=True)
class UnlabeledRows:
    """Reads the shards again, one at a time, without the labeled patients."""

    shards: Sequence[Shard]
    labeled: Keys = field(repr=False)

    def __call__(self) -> Iterator[Rows]:
        for shard in self.shards:
            rows = load_shard(shard)
            yield rows.take(~np.isin(rows.keys, self.labeled))


def sample_unlabeled(shards: Sequence[Shard], labeled: Keys, count: int, seed: int, by_cluster: bool = False) -> Rows:
    """Unlabeled patients in a random order, of which any first part is a random sample."""

    def order(rows: Rows, among: Ints) -> Ints:
        keys = (rows.split_keys if by_cluster else rows.keys)[among]
        return among[np.lexsort((rows.keys[among], scramble(keys, seed, SAMPLING_PURPOSE)))[:count]]

    chosen: list[Rows] = []
    for shard in shards:
        rows = load_shard(shard)
        merged = Rows.concatenate([*chosen, rows.take(order(rows, np.flatnonzero(~np.isin(rows.keys, labeled))))])
        chosen = [merged.take(order(merged, np.arange(len(merged))))]
    return chosen[0]
