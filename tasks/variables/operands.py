"""The operands of formulas, and how missing and undefined values pass through an operation."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from schemas.names import fold
from schemas.table_rules import YES_NO
from sslr.errors import InputError
from tasks.sources.parsing.columns import Column
from tasks.sources.parsing.dates import iso_days

Value = Column | str


def applied(function: Callable[..., Any], *columns: Column) -> Column:
    """Apply a function to columns. A missing input gives NaN, and else an undefined input or result gives infinity."""
    inputs = [column.values for column in columns]
    result = np.asarray(function(*inputs), float)
    is_undefined = reduce(np.logical_or, map(np.isinf, inputs), ~np.isfinite(result))
    is_missing = reduce(np.logical_or, map(np.isnan, inputs))
    return Column("number", np.where(is_missing, np.nan, np.where(is_undefined, np.inf, result)))


def like(value: Value, kind: str) -> Column:
    """Return the value as a column of this kind, or refuse it.

    Dates are whole days. Text in the formula is read as a date or a number.
    """
    if isinstance(value, str):
        if kind == "date" and fold(value)[:4].isdecimal():
            parsed = iso_days([value])
            if np.isfinite(parsed).all():
                return Column("date", np.floor(parsed))
        elif kind == "number":
            number = as_number(value)
            if np.isfinite(number):
                return Column("number", np.array([number]))
        raise InputError(f"{value!r} is not a {'date such as 2020-01-31' if kind == 'date' else kind}")
    # A column with no value at all has no type.
    if value.kind != kind and not np.isnan(value.values).all():
        raise InputError(f"it uses a column of type {value.kind} where a {kind} is needed; set its `type`")
    return Column("date", np.floor(value.values)) if kind == "date" else Column("number", value.values)


def connected(conditions: list[Column], decisive: bool) -> Column:
    """Join conditions by `or` if `decisive` is true, and else by `and`.

    One true condition decides an `or`, and one false one an `and`, whatever else is missing.
    """
    values = [condition.values for condition in conditions]
    is_decided = reduce(np.logical_or, [np.isfinite(each) & ((each != 0) == decisive) for each in values])
    otherwise = applied(lambda *_: not decisive, *conditions).values
    return Column("number", np.where(is_decided, float(decisive), otherwise))


def as_number(text: str) -> float:
    """Read text as a number, with yes as 1 and no as 0. NaN for any other text."""
    try:
        return float(YES_NO.get(fold(text), text))
    except ValueError:
        return np.nan


def as_amount(value: Value) -> Value:
    """Pass a value on for arithmetic, but refuse a labelled column whose codes and labels are different numbers."""
    if isinstance(value, str) or value.kind != "number":
        return value
    book = value.codebook
    if not book or book.holds_codes or book.labels_are_amounts:
        return value
    if any(as_number(code) != as_number(label) for code, label in book.labels.items()):
        raise InputError(
            "it computes with a column whose codes and value labels are different numbers. Compare with a label, as "
            "in (x == 'Yes'); or set `value_labels: false` for the codes, or `type: number` for labels that are numbers"
        )
    return value
