"""Computes a derived column from events, and says what was assumed or matched nothing."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from schemas.names import fold
from schemas.notices import listed
from schemas.study.variables import EventVariable
from sslr.arrays import Floats
from sslr.errors import InputError
from tasks.sources.catalog import Member
from tasks.sources.parsing.columns import Column
from tasks.variables.from_events import TIES_REVERSED, EventQuery

if TYPE_CHECKING:
    from tasks.variables.lookup import Variables


@dataclass(frozen=True, repr=False)
class FollowUp:
    """In days from the index date."""

    end: Floats
    """The last on which a patient's events are recorded."""
    settled: Floats
    """The one on which the patient's value is known: that of the first event, or the last of the window."""
    last_day: int


def from_events(
    variables: "Variables", key: str, table: str, variable: EventVariable
) -> tuple[Column, FollowUp | None]:
    if variable.takes_values and not variables.catalog.events[table].value:
        raise InputError(f"`take: {variable.take}` needs the `value` column of {table}")
    index = variables.index_days() if variable.days else np.zeros(variables.manifest.patients)
    query = EventQuery(
        variables.connection, variables.manifest.events[table], variable, _codes(variables, key, table, variable), index
    )
    for column, words in (("unit", variable.units), ("result", variable.results)):
        known = query.distinct(column) if words else set()
        if absent := [word for word in words or [] if fold(word) not in known]:
            variables.warn(
                key, "unmatched", f"none of its events has the {column} {listed(absent)}. Check `{column}s`."
            )
    values = _values(variables, key, table, variable, query) if variable.takes_values else query.summary()
    if np.isnan(values).all() or (variable.take in ("count", "presence") and not (values > 0).any()):
        variables.warn(key, "unmatched", "no patient has such an event. Check `days` and the dates.")
    is_date = variable.take.endswith("_date") or (variable.takes_values and table in variables.catalog.date_valued)
    if not (variable.follow_up and variable.days):
        return Column("date" if is_date else "number", values), None
    followed = _follow_up(variables, variable, query, index)
    return Column("number", np.where(followed.end < followed.settled, np.nan, values)), followed


def _codes(variables: "Variables", key: str, table: str, variable: EventVariable) -> list[int]:
    members, codes = variables.catalog.concept_sets[key], variables.codes(table)
    found = codes.of_members(members)
    if near := codes.missed_by_a_dot([member.code for member in members]):
        column = f"{table}.{variables.catalog.events[table].code}"
        complaint = (
            f"some codes of {table} differ from {listed(near)} only by a dot, and do not count. Set `dots` for "
            f"{column} under `columns`."
        )
        variables.warn(key, "similar-codes", complaint)
    excluded = codes.of_members([Member(code, variable.descendants) for code in variable.exclude_codes])
    if absent := [code for code, numbers in (excluded | found).items() if not numbers]:
        complaint = f"no event in {table} has the code {listed(absent, 20)}"
        if not any(found.values()) and variables.name(key) in variables.study.derived:
            raise InputError(complaint)
        variables.warn(key, "unmatched", f"{complaint}. Check the list.")
    return sorted({code for numbers in found.values() for code in numbers})


def _values(variables: "Variables", key: str, table: str, variable: EventVariable, query: EventQuery) -> Floats:
    """An outcome is never made from a value in doubt, nor left missing for one."""
    is_for_outcome = key in variables.lineage(variables.key_of(variables.study.outcome))
    summary, rule = partial(query.summary, keeps_unreadable=is_for_outcome), variables.event_rule(table, "value")
    values, setting = summary(), f"Set `censored: limit` for {variables.catalog.events[table].value} under `columns`"
    if variables.manifest.events[table].has_limits and rule.censored != "limit":
        marked = query.summary(
            "CASE WHEN is_limit AND value IS NOT NULL THEN 'inf' ELSE value END", keeps_unreadable=True
        )
        are_limits = np.isinf(marked) & np.isfinite(values)
        if is_for_outcome:
            variables.report(key, are_limits, "values that their operator makes a limit, as in > 14", f"{setting}.")
        elif rule.unreadable == "missing":
            values = summary("CASE WHEN is_limit THEN NULL ELSE value END")
        elif are_limits.any():
            variables.warn(key, "limits", f"some values are only limits, as in > 14, and count as exact. {setting}.")
    other = (
        summary(aggregate=TIES_REVERSED[variable.take]) if is_for_outcome and variable.take in TIES_REVERSED else values
    )
    if tied := np.count_nonzero((other != values) & np.isfinite(values)):
        complaint = (
            f"{tied} patients have different values at the same time, of which the lowest counts as first. Give "
            f"{table} a `time` column, or take their mean."
        )
        variables.warn(key, "same-day", complaint)
    return values


def _follow_up(variables: "Variables", variable: EventVariable, query: EventQuery, index: Floats) -> FollowUp:
    assert variable.days and variable.follow_up
    dates = variables.get(variables.key_of(variable.follow_up))
    if dates.kind != "date":
        raise InputError("`follow_up` must be a date: the last on which a patient's events are recorded")
    end, settled = (
        np.nan_to_num(np.floor(dates.values) - index, nan=-np.inf),
        np.full(len(index), float(variable.days[1])),
    )
    if variable.take == "presence":
        first = query.summary(aggregate="floor(min(time))") - index
        # An event that is on record shows that the patient was followed until then.
        end, settled = np.fmax(end, first), np.fmin(settled, first)
    return FollowUp(end, settled, variable.days[1])
