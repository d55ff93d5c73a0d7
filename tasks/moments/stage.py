"""Reduces all patients to moments by fold, unless they are stored already."""

from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

from schemas.dataset import Dataset, Shard
from sslr.data.moments import Moments, fold_moments
from sslr.data.splits import FOLDS
from tasks.cluster.executor import Executor
from tasks.storage.labels import load_roster
from tasks.storage.moments import MomentsCache
from tasks.storage.population import Patients, Population, is_portable

# From this width on, a task returns one fold's matrix instead of all five.
WIDE = 2500
# A task reads this many rows per column, so that its result is small beside its work.
ROWS_PER_COLUMN = 100


def reduce_moments(
    seed: int, dataset: Dataset, executor: Executor, cache: Path, by_subgroup: bool = False, afresh: bool = False
) -> Population:
    """With `by_subgroup`, each subgroup stands alone."""
    width, everyone = len(dataset.features), Patients(dataset.shards)

    def reduced(patients: Patients) -> Population:
        """Wide moments stay on disk, and are read a fold at a time."""
        stored = MomentsCache(cache, patients.shards, patients.members, seed, room=len(dataset.subgroups))
        folds = None if afresh else stored.load(in_memory=is_portable(width))
        if folds is None:
            folds = reduce_shards(patients, width, seed, executor)
            stored.save(folds)
            if not is_portable(width):
                folds = stored.open() or folds
        return Population(folds, patients, width, seed)

    if not (by_subgroup and dataset.subgroups):
        return reduced(everyone)
    roster = load_roster(dataset)
    subgroups = {
        name: reduced(Patients(dataset.shards, roster.keys[roster.subgroup == code]))
        for code, name in enumerate(dataset.subgroups)
    }
    return Population([], everyone, width, seed, subgroups)


def reduce_shards(patients: Patients, width: int, seed: int, executor: Executor) -> list[Moments]:
    """Merges in a fixed order whatever the number of workers, and holds few partial results at a time."""
    fold_sets = [(fold,) for fold in range(FOLDS)] if width >= WIDE else [tuple(range(FOLDS))]
    jobs = deque(
        (Patients(group, patients.members), folds)
        for group in _groups(patients.shards, ROWS_PER_COLUMN * width)
        for folds in fold_sets
    )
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


def moments_of_shards(patients: Patients, seed: int, folds: tuple[int, ...]) -> list[Moments]:
    parts = (fold_moments(rows, seed, folds) for rows in patients)
    totals = next(parts)
    for found in parts:
        for position, part in enumerate(found):
            totals[position] = totals[position].merge(part)
    return totals
