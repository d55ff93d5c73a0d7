"""Has the workers survey many columns, so that this process reads none of them."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from sslr.arrays import Floats
from tasks.cluster.executor import unchanged
from tasks.cluster.mapping import in_order
from tasks.progress import Progress
from tasks.storage.workspace import StoredArray
from tasks.validate.examining import Examined, Examiner, examine_columns
from tasks.validate.partitions import Partition, Subject, summarise_partition
from tasks.variables.cohort import Cohort
from tasks.variables.implausible import sampling_step

# Fixed, since the rounding of a column's sum follows its blocks.
BLOCK_PATIENTS = 1_000_000
CELLS_PER_TASK = 12_000_000


def survey(
    cohort: Cohort, columns: list[tuple[Subject, StoredArray | Floats]], examiner: Examiner, progress: Progress
) -> dict[str, Examined]:
    """Examine columns that hold a value for every patient, among the cohort's members. Return the results by key."""
    executor = cohort.records.executor
    size = max(CELLS_PER_TASK // max(min(len(cohort), BLOCK_PATIENTS), len(examiner.probe)), 1)
    groups = []
    for _, of_a_table in groupby(sorted(columns, key=lambda each: each[0].table), key=lambda each: each[0].table):
        own = list(of_a_table)
        groups += [own[start : start + size] for start in range(0, len(own), size)]
    shared = executor.submit(unchanged, examiner)

    def call(group: list[tuple[Subject, StoredArray | Floats]]) -> tuple[Any, ...]:
        subjects, values = [subject for subject, _ in group], [column for _, column in group]
        first, *others = _partitions(cohort, values, examiner)
        return shared, subjects, first, *(executor.submit(summarise_partition, subjects, each) for each in others)

    examined: dict[str, Examined] = {}
    results = in_order(executor, examine_columns, map(call, groups), len(groups), progress)
    for found, group in zip(results, groups, strict=True):
        examined |= {subject.key: each for (subject, _), each in zip(group, found, strict=True)}
    return examined


def _partitions(cohort: Cohort, columns: list[StoredArray | Floats], examiner: Examiner) -> Iterator[Partition]:
    for start in range(0, len(cohort), BLOCK_PATIENTS):
        members = cohort.members[start : start + BLOCK_PATIENTS]
        first, stop = int(members[0]), int(members[-1]) + 1
        probed = slice(*np.searchsorted(examiner.probe, [start, start + len(members)]))
        yield Partition(
            columns=[each.rows(first, stop) if isinstance(each, StoredArray) else each[first:stop] for each in columns],
            chosen=slice(None) if stop - first == len(members) else (members - first).astype(np.int32),
            start=start,
            probe=examiner.probe[probed] - start,
            step=sampling_step(len(cohort)),
        )
