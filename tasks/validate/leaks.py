"""Finds controls that may have been measured with the outcome, or after it."""

import copy
from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np

from schemas.notices import NoticeKind
from sslr.arrays import Floats, Ints, Mask
from sslr.diagnostics.dependence import stands_in_for
from tasks.sources.parsing.columns import Column
from tasks.validate.giveaways import columns_giving_together, rules_out, share_given
from tasks.validate.non_amounts import is_named_like_a_baseline_value

NEARLY_EQUAL = 0.98
# For a 0/1 exposure. An indication predicts a treatment better than any baseline value does an outcome.
_LIKE_AN_EXPOSURE = 0.62
_ENOUGH_PATIENTS = 10
_SAMPLE = 5_000
_MOST_ROWS_FOR_GAPS = 20_000
_MOST_ROWS_FOR_GIVEAWAYS = 2_000


@dataclass(frozen=True)
class Suspicion:
    kind: NoticeKind
    reason: str
    """To follow the control's name."""
    follows_outcome: bool = False
    """Whether its values go with the outcome's, so that it might serve as a surrogate."""

    def about(self, the_outcome: str) -> str:
        """Give the reason with these words for the outcome, which name it where a study has several."""
        return self.reason.replace("the outcome", the_outcome, 1)


RECORDED_FOR_LABELED = Suspicion("labeled-only", "is recorded for labeled patients only")
_MARKS_THE_LABELED = Suspicion("labeled-only", "is nearly equal to a mark of who is labeled, up to its scale")
_EQUALS_OUTCOME = Suspicion("gives-outcome", "is nearly equal to the outcome, up to its scale", follows_outcome=True)
_GIVES_OUTCOME = Suspicion(
    "gives-outcome", "nearly gives the outcome, so it may have been measured with it or later", follows_outcome=True
)
_SETTLES_OUTCOME = Suspicion(
    "surrogate",
    "has a value that settles the outcome, so it may have been measured with it or later",
    follows_outcome=True,
)


@dataclass(frozen=True, repr=False)
class _Known:
    """An even sample of the patients who have a value of some variable, and their values."""

    rows: Ints
    values: Floats

    @staticmethod
    def of(values: Floats) -> "_Known":
        """Sample a whole column."""
        known = np.flatnonzero(np.isfinite(values))
        rows = known[:: len(known) // _SAMPLE + 1]
        return _Known(rows, values[rows])

    def within(self, probe: Ints) -> "_Known":
        """Give its rows as their places among these."""
        return _Known(np.searchsorted(probe, self.rows), self.values)


def is_for_labeled_only(recorded: Mask, labeled: Mask) -> bool:
    """Tell whether unlabeled patients all but never have what they would often have if labels were no matter."""
    unlabeled = int(np.count_nonzero(~labeled))
    among_labeled = int(np.count_nonzero(recorded & labeled))
    expected = unlabeled * among_labeled / max(1, len(labeled) - unlabeled)
    found = int(np.count_nonzero(recorded & ~labeled))
    return min(among_labeled, expected) >= _ENOUGH_PATIENTS / 2 and found <= expected / 50


class LeakCheck:
    def __init__(self, outcome: Floats | None, exposures: dict[str, Floats], labeled: Mask) -> None:
        self._labeled = None if outcome is None else labeled
        self._outcome = _Known.of(np.empty(0) if outcome is None else outcome)
        rows = self._outcome.rows
        # An exposure from the charts would narrow the rows to those, which may have been chosen by their outcome.
        known = (
            [values[rows] for values in exposures.values() if np.isnan(values[rows]).mean() < 0.5] if len(rows) else []
        )
        self._exposures = np.column_stack([np.empty((len(rows), 0)), *known])
        # What a control must not equal, by the suspicion that it raises if it does.
        self._twins: dict[Suspicion, _Known] = {}
        for name, values in exposures.items():
            suspicion = Suspicion("gives-outcome", f"is nearly equal to the exposure {name!r}, up to its scale")
            self._twins[suspicion] = _Known.of(values)
        if outcome is not None:
            self._twins[_EQUALS_OUTCOME] = self._outcome
            self._twins[_MARKS_THE_LABELED] = _Known.of((~labeled).astype(float))
        self._reviewed = {name: _Known.of(values) for name, values in exposures.items() if np.isnan(values).any()}
        self._unsuspected: dict[str, Floats] = {}

    @property
    def rows(self) -> Ints:
        """Those that it needs of each column. Even samples of both cohorts show who has a value."""
        samples = [self._outcome, *self._twins.values(), *self._reviewed.values()]
        rows = [sample.rows for sample in samples]
        for members in [] if self._labeled is None else map(np.flatnonzero, (self._labeled, ~self._labeled)):
            rows.append(members[:: len(members) // _MOST_ROWS_FOR_GAPS + 1])
        return np.concatenate(rows)

    def within(self, probe: Ints) -> Self:
        """Make a copy for columns that hold only these rows, among which are its own."""
        other = copy.copy(self)
        other._labeled = None if self._labeled is None else self._labeled[probe]
        other._outcome = self._outcome.within(probe)
        other._twins = {suspicion: twin.within(probe) for suspicion, twin in self._twins.items()}
        other._reviewed = {name: exposure.within(probe) for name, exposure in self._reviewed.items()}
        return other

    def is_for_labeled_only(self, column: Column) -> bool:
        """Tell whether a column seems to come from the charts."""
        return self._labeled is not None and is_for_labeled_only(~np.isnan(column.values), self._labeled)

    def may_be_surrogate(self, key: str, column: Column) -> bool:
        """Tell whether a column predicts the outcome as well as a surrogate would, and could have come after it."""
        if self._labeled is None or is_named_like_a_baseline_value(key):
            return False
        values = column.values[self._outcome.rows]
        return stands_in_for(self._outcome.values, self._exposures, values, column.kind == "category")

    def reviewed_exposure_like(self, key: str, column: Column) -> str | None:
        """Name a reviewed exposure that a column follows as well as its version in the records would."""
        for name, exposure in self._reviewed.items():
            values, nothing = column.values[exposure.rows], np.empty((len(exposure.rows), 0))
            if stands_in_for(exposure.values, nothing, values, column.kind == "category", _LIKE_AN_EXPOSURE):
                return None if is_named_like_a_baseline_value(key) else name
        return None

    def suspicions(self, name: str, column: Column, is_from_charts: bool = False) -> list[Suspicion]:
        """List what speaks against a control. One with nothing against it is kept for `giving_together`."""
        found, score = self.examine(column, is_from_charts=is_from_charts)
        self.keep(name, score)
        return found

    def keep(self, name: str, score: Floats | None) -> None:
        """Keep a control's score for `giving_together`, if it has one."""
        if score is not None:
            self._unsuspected[name] = score

    def examine(
        self, column: Column, is_vouched_for: bool = False, is_from_charts: bool = False
    ) -> tuple[list[Suspicion], Floats | None]:
        """Return what speaks against a control, and if nothing does, its score in the rows with an outcome.

        Naming a control in the study vouches for it, which lifts the weakest suspicion.
        """
        values, is_category = column.values, column.kind == "category"
        found = []
        if not is_from_charts and self.is_for_labeled_only(column):
            found.append(RECORDED_FOR_LABELED)
        for suspicion, twin in self._twins.items():
            if correlation(values[twin.rows], twin.values, is_category) >= NEARLY_EQUAL:
                found.append(suspicion)
        if found or self._labeled is None:
            return found, None
        values = values[self._outcome.rows[:_MOST_ROWS_FOR_GIVEAWAYS]]
        outcome = self._outcome.values[:_MOST_ROWS_FOR_GIVEAWAYS]
        if is_from_charts:
            # Its gaps are the unreviewed, and they may well have been chosen by their outcome.
            outcome, values = outcome[~np.isnan(values)], values[~np.isnan(values)]
        score = as_score(values, outcome) if is_category else values
        if len(outcome) and share_given(outcome, score) >= 1:
            return [_GIVES_OUTCOME], None
        if len(outcome) and not (is_vouched_for or is_from_charts) and rules_out(outcome, values):
            return [_SETTLES_OUTCOME], None
        return [], score

    def giving_together(self, among: Collection[str]) -> list[str]:
        """Find a few of these controls that together nearly give the outcome, if there are such."""
        names = [name for name in self._unsuspected if name in among]
        if not names:
            return []
        scores = np.column_stack([self._unsuspected[name] for name in names])
        return [names[at] for at in columns_giving_together(self._outcome.values[:_MOST_ROWS_FOR_GIVEAWAYS], scores)]


def as_score(levels: Floats, outcome: Floats) -> Floats:
    """Replace each level by the outcome's mean in it. Many small levels would fit anything, and give 0."""
    _, positions, counts = np.unique(levels, return_inverse=True, return_counts=True)
    if len(counts) > len(levels) / 20:
        return np.zeros(len(levels))
    return (np.bincount(positions, outcome) / counts)[positions]


def correlation(control: Floats, target: Floats, is_category: bool) -> float:
    """Correlate the two; for a category, the target with its mean in each level."""
    known = np.isfinite(control)
    control, target = control[known], target[known]
    if len(control) < _ENOUGH_PATIENTS:
        return 0.0
    if is_category:
        _, levels, counts = np.unique(control, return_inverse=True, return_counts=True)
        if len(counts) > len(control) / 5:
            return 0.0
        control = (np.bincount(levels, target) / counts)[levels]
    with np.errstate(all="ignore"):
        control, target = control - control.mean(), target - target.mean()
        # Sums and not dot products, for which BLAS would start its threads thousands of times.
        spread = np.sqrt(np.square(control).sum()) * np.sqrt(np.square(target).sum())
        return float(np.nan_to_num(abs((control * target).sum()) / spread))
