"""Finds controls that may have been measured with the outcome, or after it."""

from collections.abc import Collection

import numpy as np

from schemas.notices import NoticeKind
from sslr.arrays import Floats, Mask
from sslr.diagnostics.dependence import stands_in_for
from tasks.sources.parsing.columns import Column
from tasks.validate.giveaways import giving_set, rules_out, share_given

NEARLY_EQUAL = 0.98
_ENOUGH_PATIENTS = 10
_SAMPLE = 5_000
_MOST_ROWS = 2_000
_MARK = "a mark of who is labeled"


def is_for_labeled_only(recorded: Mask, labeled: Mask) -> bool:
    """Whether unlabeled patients all but never have what they would often have if labels were no matter."""
    unlabeled = int(np.count_nonzero(~labeled))
    among_labeled = int(np.count_nonzero(recorded & labeled))
    expected = unlabeled * among_labeled / max(1, len(labeled) - unlabeled)
    found = int(np.count_nonzero(recorded & ~labeled))
    return min(among_labeled, expected) >= _ENOUGH_PATIENTS / 2 and found <= expected / 50


class LeakCheck:
    def __init__(self, outcome: Floats | None, exposures: dict[str, Floats]) -> None:
        self._labeled = None if outcome is None else ~np.isnan(outcome)
        targets = {f"the exposure {name!r}": values for name, values in exposures.items()}
        if outcome is not None:
            targets |= {"the outcome": outcome, _MARK: np.isnan(outcome).astype(float)}
        self._samples = {}
        self._kept: dict[str, Floats] = {}
        for name, values in targets.items():
            known = np.flatnonzero(np.isfinite(values))
            rows = known[:: len(known) // _SAMPLE + 1]
            self._samples[name] = rows, values[rows]
        rows = self._samples.get("the outcome", (np.zeros(0, np.intp),))[0]
        self._exposures = np.column_stack([np.empty((len(rows), 0)), *(values[rows] for values in exposures.values())])

    def may_be_surrogate(self, column: Column) -> bool:
        if self._labeled is None:
            return False
        rows, outcome = self._samples["the outcome"]
        return stands_in_for(outcome, self._exposures, column.values[rows], column.kind == "category")

    def suspicions(self, name: str, column: Column, is_vouched_for: bool = False) -> list[tuple[NoticeKind, str]]:
        """A control without any is kept, to be tried together with others. Naming one in the study vouches for it."""
        values, is_category = column.values, column.kind == "category"
        found: list[tuple[NoticeKind, str]] = []
        if self._labeled is not None and is_for_labeled_only(~np.isnan(values), self._labeled):
            found.append(
                ("labeled-only", "is recorded for labeled patients only, so it may have been measured with the outcome")
            )
        for target, (rows, known) in self._samples.items():
            if _correlation(values[rows], known, is_category) >= NEARLY_EQUAL:
                kind: NoticeKind = "labeled-only" if target == _MARK else "gives-outcome"
                found.append((kind, f"is nearly equal to {target}, up to its scale"))
        if found or self._labeled is None:
            return found
        rows, outcome = self._samples["the outcome"]
        rows, outcome = rows[:_MOST_ROWS], outcome[:_MOST_ROWS]
        score = _as_score(values[rows], outcome) if is_category else values[rows]
        if len(rows) and share_given(outcome, score) >= 1:
            return [("gives-outcome", "nearly gives the outcome, so it may have been measured with it or later")]
        if len(rows) and not is_vouched_for and rules_out(outcome, values[rows]):
            return [
                ("surrogate", "has a value that settles the outcome, so it may have been measured with it or later")
            ]
        self._kept[name] = score
        return []

    def giving_together(self, among: Collection[str]) -> list[str]:
        """A few of these controls that together nearly give the outcome, if there are such."""
        names = [name for name in self._kept if name in among]
        if not names:
            return []
        outcome = self._samples["the outcome"][1][:_MOST_ROWS]
        return [names[at] for at in giving_set(outcome, np.column_stack([self._kept[name] for name in names]))]


def _as_score(levels: Floats, outcome: Floats) -> Floats:
    """The outcome's mean in each level. Many small levels would fit anything, and give 0."""
    _, positions, counts = np.unique(levels, return_inverse=True, return_counts=True)
    return (np.bincount(positions, outcome) / counts)[positions] * (len(counts) <= len(levels) / 20)


def _correlation(control: Floats, target: Floats, is_category: bool) -> float:
    """For a category, the correlation of the target with its mean in each level."""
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
