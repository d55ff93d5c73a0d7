"""The task that merges some columns' summaries, and runs on them the checks that need no other column."""

from dataclasses import dataclass, field

import numpy as np

from schemas.table_rules import LARGEST_NUMBER
from sslr.arrays import Floats, Ints
from tasks.sources.parsing.columns import Column
from tasks.validate.gaps import GapCheck
from tasks.validate.labeling import LabelingCheck
from tasks.validate.leaks import LeakCheck, Suspicion
from tasks.validate.non_amounts import Meaning, may_be_ids, other_meaning
from tasks.validate.partitions import ColumnSummary, Partition, Subject, Violation, summarise_partition
from tasks.variables.implausible import Suspects, suspects_among_numbers
from tasks.variables.plausibility import not_vouched_for
from tasks.variables.summary import Summary


@dataclass(frozen=True, repr=False)
class OutcomeChecks:
    """Those that hold a column against one outcome and its labels."""

    leaks: LeakCheck
    gaps: GapCheck
    labeling: LabelingCheck | None

    @property
    def rows(self) -> Ints:
        return np.concatenate([self.leaks.rows, self.gaps.rows, *([self.labeling.rows] if self.labeling else [])])

    def within(self, probe: Ints) -> "OutcomeChecks":
        """Narrow each check to columns that hold only these rows."""
        labeling = self.labeling and self.labeling.within(probe)
        return OutcomeChecks(self.leaks.within(probe), self.gaps.within(probe), labeling)


@dataclass(frozen=True, repr=False)
class Examiner:
    """The checks, made to read a column at the probed members only."""

    probe: Ints
    """All labeled members that a check reads, and even samples of the others."""
    outcomes: list[OutcomeChecks]

    @staticmethod
    def of(outcomes: list[OutcomeChecks]) -> "Examiner":
        """Gather the rows that these checks read, and narrow each to them."""
        probe = np.unique(np.concatenate([checks.rows for checks in outcomes]))
        return Examiner(probe, [checks.within(probe) for checks in outcomes])


@dataclass(repr=False)
class AgainstOutcome:
    """What one outcome's checks found in a column."""

    labeling_p_value: float | None = None
    is_for_labeled_only: bool = False
    confounds_where_known: bool = False
    suspicions: list[Suspicion] = field(default_factory=list)
    score: Floats | None = None
    """For `LeakCheck.giving_together`, if nothing speaks against it alone."""
    reviewed_exposure_like: str | None = None
    may_be_surrogate: bool = False


@dataclass(repr=False)
class Examined:
    """What was found in one column. `tasks.validate.controls` decides what to say of it."""

    summary: Summary
    violations: list[Violation]
    outcomes: list[AgainstOutcome]
    suspects: Suspects = field(default_factory=Suspects)
    meaning: Meaning | None = None
    may_be_ids: bool = False
    """Only the whole column can settle its `meaning` then."""


def examine_columns(
    examiner: Examiner, subjects: list[Subject], first: Partition, *others: list[ColumnSummary]
) -> list[Examined]:
    """Examine each column, given the other blocks' summaries. The first block is summarised here, and never sent."""
    blocks = [summarise_partition(subjects, first), *others]
    return [
        _examine(examiner, subject, ColumnSummary.merged([block[at] for block in blocks]))
        for at, subject in enumerate(subjects)
    ]


def _examine(examiner: Examiner, subject: Subject, merged: ColumnSummary) -> Examined:
    summary, column = merged.summary, Column(subject.kind, merged.probed)
    # Values beyond that size are a problem already.
    is_moderate = max(-summary.lowest, summary.highest) <= LARGEST_NUMBER
    is_control = subject.is_control and subject.kind in ("number", "category") and is_moderate
    against = [_against(checks, subject, column, summary, is_control) for checks in examiner.outcomes]
    found = Examined(summary, merged.violations, against)
    if is_control and subject.kind == "number":
        seen = merged.sample.counts()
        found.suspects = not_vouched_for(suspects_among_numbers(seen, is_central=False), seen, subject.rule)
        found.meaning = other_meaning(subject.key, merged.sample.typical)
        found.may_be_ids = may_be_ids(merged.sample.typical)
    return found


def _against(
    checks: OutcomeChecks, subject: Subject, column: Column, summary: Summary, is_control: bool
) -> AgainstOutcome:
    found, leaks = AgainstOutcome(), checks.leaks
    if checks.labeling:
        found.labeling_p_value = checks.labeling.p_value(column, subject.is_central)
    if not is_control:
        return found
    found.is_for_labeled_only = leaks.is_for_labeled_only(column)
    found.confounds_where_known = checks.gaps.confounds_where_known(column, summary.missing / summary.patients)
    found.suspicions, found.score = leaks.examine(column, is_vouched_for=subject.is_named)
    if not found.suspicions:
        found.reviewed_exposure_like = leaks.reviewed_exposure_like(subject.key, column)
        found.may_be_surrogate = not subject.is_named and leaks.may_be_surrogate(subject.key, column)
    return found
