"""The task that holds a block of patients' columns against their table's schema, and summarises them."""

from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np

from schemas.dataset import Kind
from schemas.study.variables import ColumnRule
from schemas.table_rules import Rule, TableSchema
from sslr.arrays import Floats, Ints
from tasks.storage.workspace import StoredArray, read_arrays
from tasks.variables.implausible import ValueSample
from tasks.variables.summary import Summary


@dataclass(frozen=True)
class Subject:
    """A column to be surveyed."""

    key: str
    table: str
    kind: Kind
    levels: int = 0
    rules: list[Rule] = field(default_factory=list)
    """Its part of the table's schema."""
    rule: ColumnRule = field(default_factory=ColumnRule)
    is_control: bool = False
    """Otherwise it is only asked whether being labeled depends on it."""
    is_named: bool = False
    is_central: bool = False


class Violation(NamedTuple):
    rule: Rule
    members: Ints
    """Positions in the cohort."""


@dataclass(frozen=True, repr=False)
class Partition:
    """Some columns of one table, for a block of the cohort's members."""

    columns: list[StoredArray | Floats]
    """From the block's first patient to its last. A derived column comes along."""
    chosen: Ints | slice
    """Which of those are members."""
    start: int
    """The first one's position in the cohort."""
    probe: Ints
    """The positions in the block that some check reads."""
    step: int
    """Of the even sample of the whole cohort."""


@dataclass(frozen=True, repr=False)
class ColumnSummary:
    summary: Summary
    violations: list[Violation]
    probed: Floats
    sample: ValueSample

    @staticmethod
    def merged(blocks: list["ColumnSummary"]) -> "ColumnSummary":
        """Merge the summaries of one column's blocks, which come in their order."""
        broken: dict[str, list[Violation]] = {}
        for block in blocks:
            for violation in block.violations:
                broken.setdefault(violation.rule.broken, []).append(violation)
        return ColumnSummary(
            summary=reduce(Summary.merge, (block.summary for block in blocks)),
            violations=[
                Violation(own[0].rule, np.concatenate([each.members for each in own])) for own in broken.values()
            ],
            probed=np.concatenate([block.probed for block in blocks]),
            sample=ValueSample.merged([block.sample for block in blocks]),
        )


def summarise_partition(subjects: list[Subject], partition: Partition) -> list[ColumnSummary]:
    """Check and summarise each column of a partition."""
    stored = iter(read_arrays([each for each in partition.columns if isinstance(each, StoredArray)]))
    columns = {
        subject.key: (next(stored) if isinstance(column, StoredArray) else column)[partition.chosen]
        for subject, column in zip(subjects, partition.columns, strict=True)
    }
    schema = TableSchema(subjects[0].table, {subject.key: subject.rules for subject in subjects})
    violations: dict[str, list[Violation]] = {key: [] for key in columns}
    for key, rule, positions in schema.violations(columns):
        violations[key].append(Violation(rule, partition.start + positions))
    return [
        ColumnSummary(
            summary=Summary.of(values, subject.levels),
            violations=violations[subject.key],
            probed=values.take(partition.probe),
            sample=ValueSample.of(values if subject.is_control else values[:0], partition.step, partition.start),
        )
        for subject, values in zip(subjects, columns.values(), strict=True)
    ]
