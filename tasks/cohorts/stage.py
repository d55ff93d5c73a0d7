"""Picks the labeled patients out of the shards. They are few, and stay in memory."""

import numpy as np

from schemas.cohort import LabeledCohort
from schemas.dataset import Dataset, Shard
from sslr.arrays import Keys
from sslr.data.censoring import chances_of_a_label
from sslr.data.rows import Rows
from tasks.cluster import require_readable
from tasks.cluster.executor import Executor
from tasks.failures import RunError
from tasks.storage.labels import load_labels
from tasks.storage.shards.reading import load_shard


def rows_with_keys(shard: Shard, keys: Keys) -> Rows:
    """Read those of a shard's rows that have one of these keys."""
    rows = load_shard(shard)
    return rows.take(np.isin(rows.keys, keys))


def split_cohorts(dataset: Dataset, executor: Executor) -> LabeledCohort:
    """Gather the labeled patients' rows from the shards, with their charts and their chances of being labeled."""
    require_readable(executor, dataset.shards[0].url)
    labels = load_labels(dataset)
    parts = executor.gather([executor.submit(rows_with_keys, shard, labels.keys) for shard in dataset.shards])
    rows = Rows.concatenate(parts)
    if len(rows) != len(labels.keys):
        raise RunError("The stored labels and shards do not match. Delete the home's cache folder and rerun.")
    chances = chances_of_a_label(labels.sampling, labels.censoring)
    return LabeledCohort(rows.take(np.argsort(rows.keys)), labels.charts, labels.subgroup, chances)
