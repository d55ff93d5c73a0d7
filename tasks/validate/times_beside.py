"""Finds the column that holds the time of a 0/1 outcome. Without it, a shorter follow-up passes for a lower risk."""

import re
from collections.abc import Mapping

import numpy as np

from sslr.arrays import Floats
from tasks.validate.non_amounts import is_named_like_a_baseline_value

_SAYS_FOLLOW_UP = re.compile(
    r"follow|^fu(p|time|[\W_]|$)|[\W_]fup?$|surv(ival)?([\W_]?(time|day|month|year)|$)|censor|(^|[\W_])tte($|[\W_])|(time|days|months|years)[\W_]?to[\W_]"
    r"|person[\W_]?(time|days|months|years)|^(time|days|months)$"
)
_SAYS_TIME = re.compile(r"time|day|week|month|mth|year|yrs|(^|[\W_])(dur|duration|t)($|[\W_])|^t[a-z]{2,4}$")
_SAYS_EARLIER = re.compile(r"since|before|per[\W_]|/")
_FEWEST_VALUES = 10
# The chance that a patient with the event has a shorter time than one without, and its z statistic.
_SHORTER, _CLEAR = 0.65, 4.0
_NEARLY_ALL = 0.9
_MOST_ROWS = 20_000


def is_named_like_a_time(key: str) -> bool:
    """Tell whether a column's name allows that it is a time from the start."""
    if is_named_like_a_baseline_value(key) or _SAYS_EARLIER.search(key):
        return False
    return bool(_SAYS_FOLLOW_UP.search(key) or _SAYS_TIME.search(key))


def is_spread_like_a_time(status: Floats, values: Floats) -> bool:
    """Tell whether patients without the event differ in a column that starts near 0, as ages and years do not.

    One that stays below 1 is a probability.
    """
    known = values[~np.isnan(status) & ~np.isnan(values)]
    without = values[(status == 0) & ~np.isnan(values)]
    if len(np.unique(without)) < _FEWEST_VALUES:
        return False
    return bool(0 <= known.min() <= np.median(without) / 4 and known.max() > 1)


def _goes_with(status: Floats, key: str, values: Floats) -> bool:
    if _SAYS_FOLLOW_UP.search(key):
        return True
    with_event, without = (values[(status == flag) & ~np.isnan(values)] for flag in (1, 0))
    by_chance = np.sqrt((1 / max(len(with_event), 1) + 1 / len(without)) / 12)
    return bool(shorter_with_event(with_event, without) > max(_SHORTER, 0.5 + _CLEAR * by_chance))


def shorter_with_event(with_event: Floats, without: Floats) -> float:
    """Compute the chance that a patient with the event has a shorter time than one without. A tie counts half."""
    if not len(with_event) or not len(without):
        return 0.5
    ordered = np.sort(without)
    not_longer = (np.searchsorted(ordered, with_event) + np.searchsorted(ordered, with_event, "right")) / 2
    return float(1 - not_longer.mean() / len(ordered))


def time_of(status: Floats, candidates: Mapping[str, Floats]) -> str | None:
    """Choose the time of a status among columns that are named like times, if any is one.

    Where a table times several events, this one's time falls short of a later one's just where the status is 1.
    """
    rows = np.flatnonzero(~np.isnan(status))
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    status = status[rows]
    if not np.isin(status, (0, 1)).all():
        return None
    times = {key: values[rows] for key, values in candidates.items() if is_spread_like_a_time(status, values[rows])}
    fitting = [key for key, values in times.items() if _goes_with(status, key, values)]
    if not fitting:
        return None
    latest = max(fitting, key=lambda key: float(np.nanmean(times[key])))
    earlier = [key for key in times if is_earlier_time_of(status, times[key], times[latest])]
    return earlier[0] if earlier else latest


def is_earlier_time_of(status: Floats, time: Floats, later: Floats) -> bool:
    """Tell whether one time never passes another, and falls short of it nearly only where the status is 1."""
    ends_early = time < later
    return bool(ends_early.any() and not (time > later).any() and np.mean(status[ends_early] == 1) > _NEARLY_ALL)
