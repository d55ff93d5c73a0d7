"""Works out from a table which columns come from the charts, and which others are their rough versions."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sslr.arrays import Mask
from tasks.sources.parsing.columns import Column
from tasks.validate.gaps import MOSTLY
from tasks.validate.leaks import correlation, is_for_labeled_only

# A column with a like name must follow the charts this well to be their version in the records.
_ALIKE = 0.3
_SEPARATOR = re.compile(r"[._ -]")


@dataclass(frozen=True, repr=False)
class FromCharts:
    labeled: Mask
    keys: list[str]
    """Of the columns that next to nobody else has."""
    twins: dict[str, str]
    """For some of those, the column that everyone has in its place, as `x.ph1` is for `x`."""


def find_charts(columns: Mapping[str, Column], central: list[str], patients: int) -> FromCharts:
    """Tell who was reviewed by the `central` columns, of which the first is the outcome, or else by a pair of twins."""
    known = {key: ~np.isnan(column.values) for key, column in columns.items() if column.kind in ("number", "category")}
    outcome = known.get(central[0], np.zeros(patients, bool))
    rare = [key for key in known if known[key].mean() < MOSTLY]
    signs = [key for key in rare if key in central] or [key for key in rare if _twin(key, columns, known)]
    labeled = known[signs[0]] if outcome.mean() > 1 - MOSTLY / 10 and signs else outcome
    keys = [key for key in known if is_for_labeled_only(known[key], labeled) and known[key][labeled].mean() > MOSTLY]
    twins = {key: twin for key in keys if (twin := _twin(key, columns, known))}
    # A way of naming that several pairs share needs no likeness of values.
    patterns = Counter(twin.replace(key, "\0") for key, twin in twins.items() if key in twin)
    for pattern in (pattern for pattern, count in patterns.items() if count > 1):
        named = {key: pattern.replace("\0", key) for key in keys}
        twins |= {key: twin for key, twin in named.items() if twin in known and twin not in keys}
    return FromCharts(labeled, keys, twins)


def _twin(key: str, columns: Mapping[str, Column], known: Mapping[str, Mask]) -> str | None:
    """Find the column that many more patients have, with a like name and like values."""
    own, rows = columns[key], known[key]
    target = own.values[rows]
    if own.kind == "category" and rows.any():
        target = 1.0 * (target == np.bincount(target.astype(np.intp)).argmax())
    likeness = {
        other: correlation(columns[other].values[rows], target, columns[other].kind == "category")
        for other in known
        if _are_named_alike(key, other) and known[other][~rows].sum() > MOSTLY * (~rows).sum()
    }
    best = max(likeness, key=lambda other: likeness[other], default=None)
    return best if best and likeness[best] >= _ALIKE else None


def _are_named_alike(first: str, second: str) -> bool:
    """Tell whether one name is the other with one more word, or both differ in their last word only."""
    shorter, longer = sorted((_SEPARATOR.split(first), _SEPARATOR.split(second)), key=len)
    if len(longer) == len(shorter):
        return len(longer) > 1 and shorter[:-1] == longer[:-1] and shorter != longer
    return shorter in (longer[:-1], longer[1:])
