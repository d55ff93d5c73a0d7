"""Picks the labeled patients out of the shards. They are few, and stay in memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from schemas.analysis_settings import AnalysisSettings
from schemas.dataset import Dataset, Shard
from sslr.errors import InputError
from sslr.rows import Floats, Ints, Keys, Mask, Rows
from sslr.sample import require_enough_labels
from sslr.splits import scramble
from tasks.executor import Executor
from tasks.failures import RunError
from tasks.shards import load_labels, load_shard

# The most numbers that a sample of the unlabeled rows should hold.
MAX_SAMPLED_CELLS = 30_000_000
SAMPLING_PURPOSE = 101


@dataclass(frozen=True)
class Cohorts:
    """The labeled patients in the order of their keys. Everyone else in the shards is unlabeled."""

    labeled: Rows = field(repr=False)
    outcome: Floats = field(repr=False)
    subgroup: Ints | None = field(repr=False)

    def take(self, chosen: Ints | Mask) -> "Cohorts":
        subgroup = None if self.subgroup is None else self.subgroup[chosen]
        return Cohorts(self.labeled.take(chosen), self.outcome[chosen], subgroup)

    def by_subgroup(self, dataset: Dataset) -> list[tuple[str | None, "Cohorts"]]:
        if self.subgroup is None:
            return [(None, self)]
        return [(name, self.take(self.subgroup == code)) for code, name in enumerate(dataset.subgroups)]


@dataclass(frozen=True)
class UnlabeledRows:
    """Reads the shards again, one at a time, without the labeled patients."""

    shards: Sequence[Shard]
    labeled: Keys = field(repr=False)

    def __call__(self) -> Iterator[Rows]:
        for shard in self.shards:
            rows = load_shard(shard)
            yield rows.take(~np.isin(rows.keys, self.labeled))


def rows_with_keys(shard: Shard, keys: Keys) -> Rows:
    rows = load_shard(shard)
    return rows.take(np.isin(rows.keys, keys))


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


def split_cohorts(study: AnalysisSettings, dataset: Dataset, executor: Executor) -> Cohorts:
    labels = load_labels(dataset)
    parts = executor.gather([executor.submit(rows_with_keys, shard, labels.keys) for shard in dataset.shards])
    rows = Rows.concatenate(parts)
    if len(rows) != len(labels.keys):
        raise RunError("The stored labels and shards do not match. Delete the home's cache folder and rerun.")
    try:
        require_enough_labels(len(rows), rows.clusters)
    except InputError as error:
        raise InputError(f"Outcome {dataset.outcome!r}: {error}") from None
    order = np.argsort(labels.keys)
    subgroup = None if labels.subgroup is None else np.asarray(labels.subgroup)[order]
    return Cohorts(rows.take(np.argsort(rows.keys)), labels.outcome[order], subgroup)
