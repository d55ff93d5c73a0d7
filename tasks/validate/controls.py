"""Settles the features of each control, or why it makes none."""

import re
from typing import NoReturn

import numpy as np

from schemas.limits import MAX_LEVELS, refuse_too_many_features
from sslr.diagnostics.dependence import MAY_BE_SURROGATE
from tasks.sources.parsing.columns import Column
from tasks.validate.cohort import Cohort
from tasks.validate.leaks import LeakCheck, is_named_like_an_id, warn_of_sentinels
from tasks.validate.roles import reference_level, with_private_levels_unnamed
from tasks.validate.selection import Selection
from tasks.variables.encoding import POOLED, Encoding, encode_category, encode_number, level_counts
from tasks.variables.lookup import Unusable

_PERSONAL = re.compile(
    r"(^|[\W_])((first|last|full|given|family|sur|patient)[\W_]?name|e-?mail|phone|address)$|^names?$"
)
_FEW_LEVELS = 20
_PROSE_LENGTH = 80


def encode_controls(cohort: Cohort, selection: Selection, leaks: LeakCheck) -> list[Encoding]:
    encodings, width = [], 0
    for key in selection.controls():
        try:
            encoding = _encode(cohort, key, selection.is_named(key), leaks)
        except Unusable:
            continue
        encodings.append(encoding)
        width += len(encoding.features)
        remedy = "Choose columns with `controls` or `exclude`, or raise `min_count` to pool more levels."
        refuse_too_many_features(width, f"The controls up to {encoding.name!r}", remedy)
    return encodings


def _encode(cohort: Cohort, key: str, is_named: bool, leaks: LeakCheck) -> Encoding:
    variables, min_count = cohort.variables, cohort.variables.study.min_count
    name, table = variables.name(key), variables.table(key)

    def omit(reason: str, remedy: str, warns: bool = False) -> NoReturn:
        if is_named and remedy:
            variables.refuse(name, f"cannot be a control, since it {reason}", remedy)
            raise Unusable
        variables.findings.drop_column(table, name, reason)
        if warns:
            variables.findings.warn(f"The column {name!r} {reason}, and was left out. {remedy}")
        raise Unusable

    flaw = variables.stored[key].flaw if key in variables.stored else None
    if flaw and flaw.startswith("is not in"):
        omit(flaw, "Add it there, or leave it out with `exclude`.", warns=True)
    column = cohort.column(key)
    is_declared = variables.rule(key).kind == "category"
    if column.kind == "date":
        omit("holds dates", "Compute a number from it under `derived`.")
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
    for suspicion in (suspicions := leaks.suspicions(key, column)):
        where = "`surrogates` or `exclude`" if "the outcome," in suspicion else "`exclude`"
        variables.findings.warn(f"The control {name!r} {suspicion}. Check whether it belongs under {where}.")
    if not is_named and not suspicions and leaks.may_be_surrogate(column):
        variables.findings.warn(
            f"The control {name!r} {MAY_BE_SURROGATE} If it is a baseline value, name it under `include`."
        )
    if column.kind == "number":
        warn_of_sentinels(name, column.values, variables.findings)
    return encoding


def is_id_or_prose(key: str, column: Column) -> bool:
    counts = level_counts(column)
    levels = np.count_nonzero(counts)
    if _PERSONAL.search(key) or is_named_like_an_id(key, of_a_person=True):
        return True
    if levels > _FEW_LEVELS and levels > counts.sum() / 2:
        return True
    return bool(levels > _FEW_LEVELS and np.mean([len(level) for level in column.levels]) > _PROSE_LENGTH)
