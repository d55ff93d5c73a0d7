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
from tasks.validate.partitions import ColumnSummary, Subject, Violation
from tasks.variables.implausible import Suspects, suspects_among_numbers
from tasks.variables.plausibility import not_vouched_for
from tasks.variables.summary import Summary


@dataclass(frozen=True, repr=False)
class Examiner:
    """The checks, made to read a column at the probed members only."""

    probe: Ints
    """All labeled members that a check reads, and even samples of the others."""
    leaks: LeakCheck
    gaps: GapCheck
    labeling: LabelingCheck | None

    @staticmethod
    def of(leaks: LeakCheck, gaps: GapCheck, labeling: LabelingCheck | None) -> "Examiner":
        """Gather the rows that these checks read, and narrow each to them."""
        probe = np.unique(np.concatenate([leaks.rows, gaps.rows, *([labeling.rows] if labeling else [])]))
        return Examiner(probe, leaks.within(probe), gaps.within(probe), labeling and labeling.within(probe))


@dataclass(repr=False)
class Examined:
    """What was found in one column. `tasks.validate.controls` decides what to say of it."""

    summary: Summary
    violations: list[Violation]
    labeling_p_value: float | None = None
    suspects: Suspects = field(default_factory=Suspects)
    meaning: Meaning | None = None
    may_be_ids: bool = False
    """Only the whole column can settle its `meaning` then."""
    is_for_labeled_only: bool = False
    confounds_where_known: bool = False
    suspicions: list[Suspicion] = field(default_factory=list)
    score: Floats | None = None
    """For `LeakCheck.giving_together`, if nothing speaks against it alone."""
    reviewed_exposure_like: str | None = None
    may_be_surrogate: bool = False


def examine_columns(examiner: Examiner, subjects: list[Subject], *blocks: list[ColumnSummary]) -> list[Examined]:
    """Examine each column, given each block's summaries of them all."""
    return [
        _examine(examiner, subject, ColumnSummary.merged([block[at] for block in blocks]))
        for at, subject in enumerate(subjects)
    ]


def _examine(examiner: Examiner, subject: Subject, merged: ColumnSummary) -> Examined:
    summary, column = merged.summary, Column(subject.kind, merged.probed)
    found = Examined(summary, merged.violations)
    if examiner.labeling:
        found.labeling_p_value = examiner.labeling.p_value(column, subject.is_central)
    # Values beyond that size are a problem already.
    is_moderate = max(-summary.lowest, summary.highest) <= LARGEST_NUMBER
    if not (subject.is_control and subject.kind in ("number", "category") and is_moderate):
        return found
    if subject.kind == "number":
        seen = merged.sample.counts()
        found.suspects = not_vouched_for(suspects_among_numbers(seen, is_central=False), seen, subject.rule)
        found.meaning = other_meaning(subject.key, merged.sample.typical)
        found.may_be_ids = may_be_ids(merged.sample.typical)
    leaks = examiner.leaks
    found.is_for_labeled_only = leaks.is_for_labeled_only(column)
    found.confounds_where_known = examiner.gaps.confounds_where_known(column, summary.missing / summary.patients)
    found.suspicions, found.score = leaks.examine(column, is_vouched_for=subject.is_named)
    if not found.suspicions:
        found.reviewed_exposure_like = leaks.reviewed_exposure_like(subject.key, column)
        found.may_be_surrogate = not subject.is_named and leaks.may_be_surrogate(subject.key, column)
    return found
