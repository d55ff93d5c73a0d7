"""Warns of controls that look like leaks, ids or undeclared missing-value codes."""

import re

import numpy as np

from schemas.findings import Findings
from sslr.rows import Floats, Mask
from tasks.data.encoding import Encoding
from tasks.data.parsing.columns import Column

NEARLY_EQUAL = 0.98
_ENOUGH_PATIENTS = 10
_SAMPLE = 20_000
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
    def __init__(self, outcome: Floats | None, exposures: dict[str, Floats], findings: Findings) -> None:
        self._findings = findings
        self._labeled = None if outcome is None else ~np.isnan(outcome)
        targets = {f"the exposure {name!r}": values for name, values in exposures.items()}
        targets |= {} if outcome is None else {"the outcome": outcome}
        self._samples = {}
        for name, values in targets.items():
            known = np.flatnonzero(np.isfinite(values))
            rows = known[:: len(known) // _SAMPLE + 1]
            self._samples[name] = rows, values[rows]

    def examine(self, encoding: Encoding, column: Column) -> None:
        name, values = encoding.name, column.values
        if (
            self._labeled is not None
            and encoding.flags_missing
            and is_for_labeled_only(~np.isnan(values), self._labeled)
        ):
            self._warn(name, "is recorded for labeled patients only, so it may have been measured with the outcome")
        for target, (rows, known) in self._samples.items() if not encoding.is_sparse else []:
            features = [values[rows]] if column.kind == "number" else encoding.dense(values[rows])
            if any(_correlation(feature, known) >= NEARLY_EQUAL for feature in features):
                self._warn(name, f"is nearly equal to {target}, up to its scale")
        if encoding.mean is not None:
            if _looks_like_an_id(encoding.key, values):
                self._warn(name, "looks like an id")
            warn_of_sentinels(name, values, self._findings)

    def _warn(self, name: str, suspicion: str) -> None:
        self._findings.warn(f"The control {name!r} {suspicion}. If it is no baseline value, list it under `exclude`.")


def warn_of_sentinels(name: str, values: Floats, findings: Findings) -> None:
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    for code in (extreme for extreme in (lowest, highest) if extreme in _SENTINELS):
        others = values[(values != code) & np.isfinite(values)]
        if len(others) and np.abs(others - code).min() > np.ptp(others):
            findings.warn(
                f"The column {name!r} holds {code:g}, far from its other values. "
                "If that means unknown, list it under `missing`."
            )


def _correlation(first: Floats, second: Floats) -> float:
    both = np.isfinite(first)
    first, second = first[both], second[both]
    if len(first) < _ENOUGH_PATIENTS:
        return 0.0
    with np.errstate(all="ignore"):
        first, second = first - first.mean(), second - second.mean()
        return float(np.nan_to_num(abs(first @ second) / np.sqrt(first @ first) / np.sqrt(second @ second)))


def _looks_like_an_id(key: str, values: Floats) -> bool:
    """Whole numbers that are all different, and either run on or have the name of an id."""
    if (values[:100] % 1 > 0).any() or len(values := values[~np.isnan(values)]) < 2 * _ENOUGH_PATIENTS:
        return False
    distinct = len(np.unique(values))
    if is_named_like_an_id(key, of_a_person=True):
        return distinct > 2 * _ENOUGH_PATIENTS
    is_dense_or_long = np.ptp(values) < 5 * distinct or len(str(int(values.min()))) == len(str(int(values.max()))) >= 6
    return distinct == len(values) and bool(is_dense_or_long or is_named_like_an_id(key, of_a_person=False))
