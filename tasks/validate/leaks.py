"""Warns of controls that look like leaks, surrogates, ids or undeclared missing-value codes."""

import re

import numpy as np

from schemas.findings import Findings
from sslr.arrays import Floats, Mask
from sslr.diagnostics.dependence import stands_in_for
from tasks.sources.parsing.columns import Column

NEARLY_EQUAL = 0.98
_ENOUGH_PATIENTS = 10
_SAMPLE = 5_000
_SENTINELS = (-99_999, -9_999, -999, -99, -9, 999, 9_999, 99_999)
_PERSON_ID = re.compile(
    r"(^|[\W_])((patient|person|subject|member|participant|pat|pt|p)[\W_]?(id|idnum|no|number|key)|mrn|ssn)$"
    r"|^(id|patient|person|subject|seqn|usubjid)$"
)
_ANY_ID = re.compile(r"(^|[\W_])(id|uid|key|index|row|record|no|number)$")


def is_named_like_an_id(key: str, of_a_person: bool) -> bool:
    return bool(_PERSON_ID.search(key) or (not of_a_person and _ANY_ID.search(key)))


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
            targets |= {"the outcome": outcome, "a mark of who is labeled": np.isnan(outcome).astype(float)}
        self._samples = {}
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

    def suspicions(self, key: str, column: Column) -> list[str]:
        values, found = column.values, []
        if self._labeled is not None and is_for_labeled_only(~np.isnan(values), self._labeled):
            found.append("is recorded for labeled patients only, so it may have been measured with the outcome")
        for target, (rows, known) in self._samples.items():
            if _correlation(values[rows], known, column.kind == "category") >= NEARLY_EQUAL:
                found.append(f"is nearly equal to {target}, up to its scale")
        if column.kind == "number" and _looks_like_an_id(key, values):
            found.append("looks like an id")
        return found


def warn_of_sentinels(name: str, values: Floats, findings: Findings) -> None:
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    for code in (extreme for extreme in (lowest, highest) if extreme in _SENTINELS):
        others = values[(values != code) & np.isfinite(values)]
        if len(others) and np.abs(others - code).min() > np.ptp(others):
            findings.warn(
                f"The column {name!r} holds {code:g}, far from its other values. "
                "If that means unknown, list it under `missing`."
            )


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


def _looks_like_an_id(key: str, values: Floats) -> bool:
    """Whole numbers that are all different, and either run on or have the name of an id."""
    if (values[:100] % 1 > 0).any() or len(values := values[~np.isnan(values)]) < 2 * _ENOUGH_PATIENTS:
        return False
    distinct = len(np.unique(values))
    if is_named_like_an_id(key, of_a_person=True):
        return distinct > 2 * _ENOUGH_PATIENTS
    is_dense_or_long = np.ptp(values) < 5 * distinct or len(str(int(values.min()))) == len(str(int(values.max()))) >= 6
    return distinct == len(values) and bool(is_dense_or_long or is_named_like_an_id(key, of_a_person=False))
