"""Settles the features of each control, or why it makes none."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from schemas.limits import MAX_LEVELS, refuse_too_many_features
from schemas.notices import listed
from sslr.diagnostics.dependence import MAY_BE_SURROGATE
from tasks.sources.parsing.columns import Column
from tasks.validate.cohort import Cohort
from tasks.validate.copies import CopyCheck
from tasks.validate.leaks import LeakCheck
from tasks.validate.non_amounts import holds_clock_times, holds_numbers_as_text, is_id_or_prose, other_meaning
from tasks.validate.roles import reference_level, with_private_levels_unnamed
from tasks.validate.selection import Selection
from tasks.validate.values import ValueCheck
from tasks.variables.encoding import POOLED, Encoding, encode_category, encode_number, level_counts
from tasks.variables.lookup import Unusable


@dataclass(frozen=True)
class Checks:
    """Those that see every control."""

    leaks: LeakCheck
    values: ValueCheck
    copies: CopyCheck


def encode_controls(cohort: Cohort, selection: Selection, checks: Checks) -> list[Encoding]:
    encodings, width = [], 0
    for key in selection.controls():
        try:
            encoding = _encode(cohort, key, selection, checks)
        except Unusable:
            continue
        encodings.append(encoding)
        width += len(encoding.features)
        remedy = "Choose columns with `controls` or `exclude`, or raise `min_count` to pool more levels."
        refuse_too_many_features(width, f"The controls up to {encoding.name!r}", remedy)
    doubtful = {encoding.name for encoding in encodings if not selection.is_included(encoding.key)}
    if together := checks.leaks.giving_together(doubtful):
        text = (
            f"The controls {listed(map(repr, together))} together nearly give the outcome, so some may have been "
            "measured with it or later. List those under `exclude`, or baseline values under `include`."
        )
        cohort.variables.findings.warn("gives-outcome", together[0], text)
    return encodings


def _encode(cohort: Cohort, key: str, selection: Selection, checks: Checks) -> Encoding:
    variables, min_count = cohort.variables, cohort.variables.study.min_count
    name, table, is_named = variables.name(key), variables.table(key), selection.is_named(key)

    def omit(reason: str, remedy: str, warns: bool = False) -> NoReturn:
        if is_named and remedy:
            variables.refuse(name, f"cannot be a control, since it {reason}", remedy)
            raise Unusable
        variables.findings.drop_column(table, name, reason)
        if warns:
            variables.findings.warn(
                "left-out-column", name, f"The column {name!r} {reason}, and was left out. {remedy}"
            )
        raise Unusable

    flaw = variables.stored[key].flaw if key in variables.stored else None
    if flaw and flaw.startswith("is not in"):
        omit(flaw, "Add it there, or leave it out with `exclude`.", warns=True)
    column = cohort.column(key)
    is_declared = variables.rule(key).kind == "category"
    if column.kind == "date":
        remedy = "Compute a number from it under `derived`, or list it under `exclude`."
        omit("holds dates", remedy, warns=key in variables.stored and not variables.is_mentioned(key))
    if column.kind == "category" and not (is_declared or is_named) and holds_clock_times(column):
        omit("holds times of day", "List it under `exclude`, or set `type: category`.", warns=True)
    if column.kind == "text" and (is_declared or not variables.get(key).is_mostly_distinct):
        variables.refuse(name, f"has more than {MAX_LEVELS:,} levels", "Group them, or list it under `exclude`.")
        raise Unusable
    if column.kind == "text" or (column.kind == "category" and not is_declared and is_id_or_prose(key, column)):
        remedy = "List it under `exclude`, or set `type: category` if it is one."
        omit("looks like an id or free text", remedy, warns=True)
    if np.isinf(column.values).any():
        raise Unusable
    if column.kind == "number":
        encoding = encode_number(key, name, column.values)
    else:
        reference = reference_level(cohort, key, column)
        encoding = encode_category(key, name, with_private_levels_unnamed(column, cohort), reference, min_count)
        if rare := np.count_nonzero((level_counts(column) > 0) & (level_counts(column) < min_count)):
            reason = f"levels with fewer than `min_count` patients are pooled as {POOLED}"
            variables.findings.drop_column(table, name, reason, int(rare))
    if not encoding.features:
        omit("has no values" if np.isnan(column.values).all() else "is the same for all patients", "")
    checks.copies.add(column.values)
    if column.kind == "number":
        checks.values.add(key, values=column.values)
    if not selection.is_included(key):
        _warn_of_its_meaning(cohort, key, column, is_named)
        _warn_of_a_leak(cohort, name, column, is_named, checks.leaks)
    return encoding


def _warn_of_its_meaning(cohort: Cohort, key: str, column: Column, is_named: bool) -> None:
    variables, name = cohort.variables, cohort.variables.name(key)
    if variables.rule(key).kind or key not in variables.stored:
        return
    if column.kind == "category" and holds_numbers_as_text(column):
        text = (
            f"The control {name!r} holds numbers in text, such as 120/80, and is read as a category. Export each "
            "number as a column, or set `type: category`."
        )
        variables.findings.warn("numbers-as-text", name, text)
    meaning = other_meaning(key, column.values) if column.kind == "number" else None
    if meaning and not (is_named and meaning != "looks like an id"):
        text = (
            f"The control {name!r} {meaning}, and is used as an amount. List it under `exclude` or `cluster`, or set "
            "its `type`."
        )
        variables.findings.warn("not-an-amount", name, text)


def _warn_of_a_leak(cohort: Cohort, name: str, column: Column, is_named: bool, leaks: LeakCheck) -> None:
    warn, baseline = cohort.variables.findings.warn, "If it is a baseline value, name it under `include`."
    for kind, suspicion in (suspicions := leaks.suspicions(name, column, is_named)):
        where = "`surrogates` or `exclude`" if "the outcome," in suspicion else "`exclude`"
        warn(kind, name, f"The control {name!r} {suspicion}. List it under {where}. {baseline}")
    if not is_named and not suspicions and leaks.may_be_surrogate(column):
        warn("surrogate", name, f"The control {name!r} {MAY_BE_SURROGATE} {baseline}")
