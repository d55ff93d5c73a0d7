"""Reduces all patients to moments by fold.

The unlabeled cohort's moments are these less the labeled rows'. So new labels, subgroups and label masking need
no new pass over the shards.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from schemas.analysis_settings import AnalysisSettings
from schemas.dataset import Dataset, Shard
from sslr.covariates import Unlabeled
from sslr.moments import Moments, fold_moments
from sslr.rows import Rows
from sslr.splits import FOLDS
from tasks.estimation.cohorts import UnlabeledRows
from tasks.estimation.moments_cache import MomentsCache
from tasks.executor import Executor
from tasks.shards import load_shard

# From this width on, a task returns one fold's matrix instead of all five.
WIDE = 2500
# A task reads this many rows per column, so that its result is small beside its work.
ROWS_PER_COLUMN = 100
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

    @property
    def is_portable(self) -> bool:
        return self.width <= MAX_SHIPPED_WIDTH

    def without(self, labeled: Rows) -> Unlabeled | None:
        if len(labeled) == self.count:
            return None
        return Unlabeled(partial(self._folds_without, labeled), UnlabeledRows(self.shards, labeled.keys))

    def _folds_without(self, labeled: Rows) -> list[Moments]:
        return [whole.without(fold_moments(labeled, self.seed, (k,))[0]) for k, whole in enumerate(self.folds)]


def reduce_moments(study: AnalysisSettings, dataset: Dataset, executor: Executor, cache: Path) -> Population:
    """Wide moments stay on disk, and are read a fold at a time."""
    width, stored = len(dataset.exposures) + len(dataset.controls), MomentsCache(cache, dataset.shards, study.seed)
    folds = stored.open()
    if folds is None:
        computed = reduce_shards(dataset.shards, width, study.seed, executor)
        stored.save(computed)
        folds = stored.open() or computed
    return Population(list(folds) if width <= MAX_SHIPPED_WIDTH else folds, dataset.shards, width, study.seed)


def reduce_shards(shards: Sequence[Shard], width: int, seed: int, executor: Executor) -> list[Moments]:
    """Merges in a fixed order whatever the number of workers, and holds few partial results at a time."""
    fold_sets = [(fold,) for fold in range(FOLDS)] if width >= WIDE else [tuple(range(FOLDS))]
    jobs = deque((group, folds) for group in _groups(shards, ROWS_PER_COLUMN * width) for folds in fold_sets)
    totals = [Moments.empty(width) for _ in range(FOLDS)]
    running: deque[tuple[tuple[int, ...], object]] = deque()
    while jobs or running:
        while jobs and len(running) < 2 * executor.slots - 1:
            group, folds = jobs.popleft()
            running.append((folds, executor.submit(moments_of_shards, group, seed, folds)))
        folds, handle = running.popleft()
        for fold, part in zip(folds, executor.gather([handle])[0], strict=True):
            totals[fold] = totals[fold].merge(part)
    return totals


def _groups(shards: Sequence[Shard], rows: int) -> Iterator[list[Shard]]:
    group: list[Shard] = []
    for shard in shards:
        group.append(shard)
        if sum(member.rows for member in group) >= rows:
            yield group
            group = []
    if group:
        yield group


def moments_of_shards(shards: Sequence[Shard], seed: int, folds: tuple[int, ...]) -> list[Moments]:
    totals = fold_moments(load_shard(shards[0]), seed, folds)
    for shard in shards[1:]:
        for position, part in enumerate(fold_moments(load_shard(shard), seed, folds)):
            totals[position] = totals[position].merge(part)
    return totals
