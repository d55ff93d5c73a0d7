"""Finds the time that goes with a 0/1 outcome, a horizon for it, and the columns that tell of other later events."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sslr.arrays import Floats
from sslr.errors import InputError
from tasks.sources.parsing.columns import Column
from tasks.validate.times_beside import (
    is_earlier_time_of,
    is_named_like_a_time,
    is_spread_like_a_time,
    shorter_with_event,
    time_of,
)

# The horizon is a round time that this share of the patients without the event have reached.
_REACHING = 0.5
# Two times of one follow-up are equal for the patients who had neither event.
_OFTEN_EQUAL = 0.1
# How often a patient with another status has the shorter time, if that time is its own.
_SHORTER = 0.7
_FEWEST = 30
_MOSTLY = 0.8


@dataclass(frozen=True)
class Timing:
    time: str
    horizon: float
    later: dict[str, str]
    """Columns that are no controls, with the reason for each."""


def find_timing(columns: Mapping[str, Column], outcome: str, time: str | None, horizon: float | None) -> Timing | None:
    """Take the time that the user named, or else look for one. None if the outcome has none."""
    numbers = {key: column.values for key, column in columns.items() if column.kind == "number" and key != outcome}
    status = columns[outcome].values if outcome in columns else None
    times = {key: values for key, values in numbers.items() if is_named_like_a_time(key) or key == time}
    if time is None and status is not None:
        time = time_of(status, times)
    if time is None:
        if horizon is not None:
            raise InputError("No column looks like the outcome's time. Name it with --time, or leave out --horizon.")
        return None
    if status is None or time not in times:
        if horizon is None:
            raise InputError("Give --horizon too: in days if the times are dates, and else in their unit.")
        return Timing(time, horizon, {})
    own = times[time]
    others = {
        key: values
        for key, values in times.items()
        if key != time and is_spread_like_a_time(status, values) and np.mean(values == own) > _OFTEN_EQUAL
    }
    later = dict.fromkeys(others, "looks like the time of another event")
    for key, values in numbers.items():
        if _is_a_status(values, [own, *others.values()]):
            later[key] = "looks like the status of another event; if that rules this one out, name it as `competing`"
    return Timing(time, horizon or _round_horizon(own[status == 0]), later)


def _is_a_status(values: Floats, times: list[Floats]) -> bool:
    """Tell whether a 0/1 column goes with a short time, or is 1 just where one time falls short of another."""
    if not np.isin(values[~np.isnan(values)], (0, 1)).all() or np.mean(values == 1) > _MOSTLY:
        return False
    longest = np.fmax.reduce(times)
    for time in times:
        with_event, without = (time[(values == flag) & ~np.isnan(time)] for flag in (1, 0))
        is_short = min(len(with_event), len(without)) >= _FEWEST and shorter_with_event(with_event, without) > _SHORTER
        if is_short or is_earlier_time_of(values, time, longest):
            return True
    return False


def _round_horizon(times_without_event: Floats) -> float:
    """Round down to 1, 2 or 5 times a power of ten, which is nobody's own time in particular."""
    followed = times_without_event[times_without_event > 0]
    if not len(followed):
        raise InputError(
            "No patient without the event has a time, so give --horizon, and add `follow_up` to the draft."
        )
    reached = float(np.quantile(followed, 1 - _REACHING))
    decade = 10.0 ** math.floor(math.log10(reached))
    return max(decade * factor for factor in (1, 2, 5) if decade * factor <= reached)
