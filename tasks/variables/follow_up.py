"""How long each patient was followed for a variable, and from when its value was known."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from schemas.study.variables import TimedEvent
from sslr.arrays import Floats, Mask
from sslr.errors import InputError
from tasks.sources.parsing.columns import Column


class Fault(NamedTuple):
    """Patients whose follow-up cannot be read. It is a problem only for those in the cohort."""

    written: str
    patients: Mask
    rule: str
    remedy: str


@dataclass(frozen=True, repr=False)
class Ending:
    """All times count from the start: in days from the index date, where they were given as dates."""

    last_seen: Floats
    """NaN where it is empty."""
    competing: Floats
    """Infinite for a patient without a competing event, and NaN where that is not known."""


@dataclass(frozen=True, repr=False)
class FollowUp:
    last_seen: Floats
    known_on: Floats
    """When the patient's value is known: at the event, at a competing one, or at the horizon."""
    horizon: float
    is_recorded: Mask
    """False for a patient whose chart is not reviewed."""
    faults: list[Fault] = field(default_factory=list)
    has_late_event: Mask | None = None
    """Within the horizon, but after the follow-up had ended."""

    def known(self, values: Floats) -> Column:
        """Keep the values of the patients who stayed until those were known."""
        return Column("number", np.where(self.is_recorded & (self.last_seen >= self.known_on), values, np.nan))


def as_times(column: Column, key: str, index_days: Floats | None) -> Floats:
    """Read numbers as they are, and dates as days from the index date. `key` is the one that names the column."""
    if column.kind == "number":
        return column.values
    if column.kind != "date":
        raise InputError(f"`{key}` must hold numbers or dates. Correct its other entries, or list them under `missing`")
    if index_days is None:
        raise InputError(f"`{key}` holds dates, so the study needs `index_date`, from which they count")
    return np.floor(column.values) - index_days


def ending_from(last_seen: Floats, competing: Column | None, index_days: Floats | None) -> Ending:
    """Place the competing event: on its date, or if a patient just has one or not, at the end of the follow-up."""
    if competing is None:
        return Ending(last_seen, np.full(len(last_seen), np.inf))
    if competing.kind == "date":
        return Ending(last_seen, np.nan_to_num(as_times(competing, "competing", index_days), nan=np.inf))
    flags = competing.values
    if competing.kind != "number" or not np.isin(flags[~np.isnan(flags)], (0, 1)).all():
        raise InputError("`competing` must be a date, or 1 and 0. For a code, write a formula such as status == 2")
    return Ending(last_seen, np.where(flags == 0, np.inf, flags * last_seen))


def faults_of(ending: Ending, is_open: Mask, follow_up: str, competing: str | None) -> list[Fault]:
    """Find the gaps in the endings of the patients without the event."""
    remedy = (
        "If those patients never left, give them the last time that the records cover, as in "
        f"coalesce({follow_up}, 2024-12-31). Otherwise fill it in."
    )
    is_empty = is_open & np.isnan(ending.last_seen) & ~np.isfinite(ending.competing)
    faults = [Fault(follow_up, is_empty, "the end of follow-up is empty", remedy)]
    if competing:
        is_unknown = is_open & np.isnan(ending.competing) & ~is_empty
        remedy = f"If empty means that there was none, write coalesce({competing}, 0)."
        faults.append(Fault(competing, is_unknown, "it is empty whether there was a competing event", remedy))
    return faults


def first_of(event: Floats, ending: Ending, horizon: float) -> tuple[Floats, Floats]:
    """Return whether the event came by the horizon and no later than a competing one, and when that was known."""
    known_on = np.fmin(np.fmin(event, ending.competing), horizon)
    return 1.0 * (event == known_on), known_on


def last_seen_at(ending: Ending, event: Floats) -> Floats:
    """Fill in an empty end of follow-up by an event, of either kind. Without one, nothing was seen."""
    first = np.fmin(event, ending.competing)
    return np.where(np.isnan(ending.last_seen), np.where(np.isfinite(first), first, -np.inf), ending.last_seen)


def follow_timed_event(
    variable: TimedEvent, status: Column | None, time: Floats, ending: Ending
) -> tuple[Column, FollowUp]:
    """Compute whether each patient had the event by the horizon. It is missing for those who left before."""
    flags = 1.0 * ~np.isnan(time) if status is None else status.values
    is_recorded = ~np.isnan(flags)
    if status is not None and (status.kind != "number" or not np.isin(flags[is_recorded], (0, 1)).all()):
        raise InputError(
            "`status` must be 1 for the event and 0 for none. For other codes, write a formula such as status == 2"
        )
    event = np.where((flags == 1) & ~np.isnan(time), time, np.inf)
    values, known_on = first_of(event, ending, variable.horizon)
    last_seen = last_seen_at(ending, event)
    end_name, to_correct = variable.follow_up or variable.time, "Correct them, or leave them out under `cohort`."
    faults = [
        Fault(variable.time, (flags == 1) & np.isnan(time), "events without a time", "Fill in when they happened."),
        Fault(variable.time, event < 0, "events before the start", to_correct),
        Fault(end_name, (flags == 0) & (ending.last_seen < 0), "follow-up that ends before the start", to_correct),
        *faults_of(ending, flags == 0, end_name, variable.competing),
    ]
    if variable.follow_up is None:
        rule, remedy = (
            "patients without the event have no time",
            "Fill in when they were last seen, or set `follow_up`.",
        )
        faults[3] = faults[3]._replace(rule=rule, remedy=remedy)
    is_late = (values == 1) & (event > last_seen)
    follow_up = FollowUp(last_seen, known_on, variable.horizon, is_recorded, faults, is_late)
    return follow_up.known(values), follow_up
