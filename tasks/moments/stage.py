"""Reduces all patients to moments by fold, unless they are stored already."""

import shutil
from collections.abc import Iterator, Sequence

from schemas.dataset import Dataset, Shard
from schemas.study.model import Study
from sslr.data.moments import Moments
from sslr.data.splits import FOLDS
from tasks.cluster.compiling import compile_solvers
from tasks.cluster.executor import Executor
from tasks.cluster.mapping import in_order
from tasks.progress import Progress, unreported, within
from tasks.storage.cache import Cache
from tasks.storage.labels import load_roster
from tasks.storage.moments import MomentsCache
from tasks.storage.population import Patients, Population

# A task returns one fold's matrix where all five would take more than this.
MOST_BYTES_PER_TASK = 250_000_000
# A task reads at least this many rows per column, so that its result is small beside its work.
ROWS_PER_COLUMN = 200


def reduce_moments(
    study: Study,
    dataset: Dataset,
    executor: Executor,
    cache: Cache,
    by_subgroup: bool = False,
    progress: Progress = unreported,
) -> Population:
    """Reduce all patients to moments, or with `by_subgroup`, each subgroup on its own."""
    compile_solvers(announce=True)
    # Earlier releases kept the moments there, where nothing would prune them now.
    shutil.rmtree(cache.folder.parent / "moments", ignore_errors=True)
    width, seed = len(dataset.layout.in_shards), study.seed
    everyone = Patients(dataset.shards)

    def reduced(patients: Patients, place: int = 0, parts: int = 1) -> Population:
        stored = MomentsCache(cache, patients.shards, patients.members)
        folds = stored.load()
        if folds is None:
            found = reduce_shards(patients, width, executor, within(progress, place / parts, 1 / parts))
            folds = list(map(stored.store, found))
            stored.announce(folds)
        return Population(folds, patients, width, seed)

    if by_subgroup and dataset.subgroups:
        roster = load_roster(dataset)
        subgroups = {
            name: reduced(Patients(dataset.shards, roster.keys[roster.subgroup == code]), code, len(dataset.subgroups))
            for code, name in enumerate(dataset.subgroups)
        }
        population = Population([], everyone, width, seed, subgroups)
    else:
        population = reduced(everyone)
    cache.keep_for(study.name, moments=True)
    return population


def reduce_shards(
    patients: Patients, width: int, executor: Executor, progress: Progress = unreported
) -> Iterator[Moments]:
    """Yield each fold's moments, merged in a fixed order whatever the workers, with few results held at a time."""
    is_wide = 8 * FOLDS * width**2 > MOST_BYTES_PER_TASK
    fold_sets = [(fold,) for fold in range(FOLDS)] if is_wide else [tuple(range(FOLDS))]
    groups = [Patients(group, patients.members) for group in _groups(patients.shards, ROWS_PER_COLUMN * width)]
    calls = [(group, folds) for folds in fold_sets for group in groups]
    results = in_order(executor, Patients.moments, calls, len(calls), progress)
    for _ in fold_sets:
        totals = next(results)
        for _ in groups[1:]:
            totals = list(map(Moments.merge, totals, next(results)))
        while totals:
            yield totals.pop(0)


def _groups(shards: Sequence[Shard], rows: int) -> Iterator[list[Shard]]:
    group: list[Shard] = []
    for shard in shards:
        group.append(shard)
        if sum(member.rows for member in group) >= rows:
            yield group
            group = []
    if group:
        yield group
