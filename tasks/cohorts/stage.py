"""Picks the labeled patients out of the shards. They are few, and stay in memory."""

from dataclasses import replace

import numpy as np

from schemas.cohort import LabeledCohort
from schemas.dataset import Dataset, Shard
from sslr.arrays import Floats, Ints, Keys
from sslr.data.rows import Rows
from sslr.errors import RunError
from tasks.cluster import require_readable
from tasks.cluster.executor import Executor
from tasks.storage.labels import Roster, load_roster
from tasks.storage.shards.reading import load_shard


def rows_with_keys(shard: Shard, keys: Keys) -> Rows:
    """Read those of a shard's rows that have one of these keys."""
    return load_shard(shard, lambda rows: np.isin(rows.keys, keys))


def split_cohorts(datasets: list[Dataset], executor: Executor) -> list[LabeledCohort]:
    """Gather each outcome's labeled patients from the shards, with their charts and their chances of being labeled."""
    shards = datasets[0].shards
    require_readable(executor, shards[0].url)
    rows_by_keys: dict[bytes, Rows] = {}

    def labeled_in(dataset: Dataset, roster: Roster, settled: tuple[Ints, Floats] | None = None) -> LabeledCohort:
        labels = roster.take(roster.is_labeled)
        # Outcomes with the same labeled patients share their rows.
        identity = labels.keys.tobytes()
        if identity not in rows_by_keys:
            rows_by_keys[identity] = _labeled_rows(shards, labels.keys, executor)
        cohort = LabeledCohort(rows_by_keys[identity], labels.charts, labels.subgroup, labels.sampling)
        if dataset.follow_up is None:
            return cohort
        from tasks.cohorts.followed import with_follow_up  # Only a timed outcome needs all that this loads.

        return with_follow_up(dataset, cohort, roster.is_labeled, settled)

    cohorts = []
    for dataset in datasets:
        roster = load_roster(dataset)
        ways = [
            labeled_in(dataset, way, _times_if_settled(roster, at)) for at, way in enumerate(roster.ways_to_settle())
        ]
        cohorts.append(replace(labeled_in(dataset, roster), ways_to_settle=ways))
    return cohorts


def _times_if_settled(roster: Roster, way: int) -> tuple[Ints, Floats] | None:
    assert roster.open is not None
    return None if roster.open.times is None else (roster.open.members, roster.open.times[way])


def _labeled_rows(shards: list[Shard], keys: Keys, executor: Executor) -> Rows:
    rows = Rows.concatenate(executor.gather([executor.submit(rows_with_keys, shard, keys) for shard in shards]))
    if len(rows) != len(keys):
        raise RunError("The stored labels and shards do not match. Delete the home's cache folder and rerun.")
    return rows.take(np.argsort(rows.keys))
