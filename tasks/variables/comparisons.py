"""The comparisons of formulas. One that matches nothing, or that rounding decides, is pointed out."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np

from schemas.notices import NoticeKind, listed
from schemas.table_rules import YES_NO
from sslr.arrays import Floats
from sslr.errors import InputError
from tasks.sources.parsing.columns import Column
from tasks.sources.parsing.similar_codes import without_dots
from tasks.variables.operands import Value, applied, as_amount, as_number, connected, like

Warn = Callable[[NoticeKind, str], None]

_ORDERS: dict[Any, Callable[..., Any]] = {
    ast.Eq: np.equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_MIRRORED: dict[Any, Any] = {ast.Lt: ast.Gt, ast.LtE: ast.GtE, ast.Gt: ast.Lt, ast.GtE: ast.LtE}
# 5.8 - 5.3 is 0.5, though not in doubles.
_ARITHMETIC_ERROR = 1e-12
# Differences up to this size come from 32-bit numbers.
_STORAGE_ERROR = 2e-7
_PILE = 3


def compare(operator: ast.cmpop, left: Value, right: Value, warn: Warn) -> Column:
    """Compare two operands for each patient, as 1, 0 or missing. Categories can only be equal or not."""
    order = type(operator)
    if _is_literal(left) and not _is_literal(right):
        left, right = right, left
        order = _MIRRORED.get(order, order)
    if order in (ast.Eq, ast.NotEq):
        equal = is_among(left, [right], warn)
        return equal if order is ast.Eq else applied(np.logical_not, equal)
    if isinstance(left, Column) and left.codebook and _is_literal(right) and not left.codebook.labels_are_amounts:
        left, right = _on_codes(left, _spelling(right))
    if any(isinstance(side, Column) and side.kind == "category" for side in (left, right)):
        raise InputError("categories can be compared with ==, != and in only")
    found = _ordered(order, left, right, warn)
    if _is_literal(right) and _matches_nobody(found):
        warn("unmatched", f"the comparison with {_spelling(right)} holds for no patient. Check its units.")
    return found


def is_among(column: Value, options: list[Value], warn: Warn) -> Column:
    """Tell for each patient whether the value is one of the options. Warn of written options that nobody has."""
    if isinstance(column, Column) and column.codebook:
        options = [_as_held(column, _spelling(option)) if _is_literal(option) else option for option in options]
    if isinstance(column, Column) and column.kind == "category":
        return _has_level(column, list(map(_spelling, options)), warn)
    if any(isinstance(option, Column) and option.kind == "category" for option in options):
        raise InputError("a category can be compared with written levels only, not with another column")
    found = [_ordered(ast.Eq, column, option, warn) for option in options]
    absent = [
        option for option, each in zip(options, found, strict=True) if _is_literal(option) and _matches_nobody(each)
    ]
    if absent:
        warn("unmatched", f"no patient has the value {listed(map(_spelling, absent))}. Check it.")
    return connected(found, decisive=True)


def _is_literal(value: Value) -> bool:
    """Tell whether a value is written in the formula, and so the same for all patients."""
    return isinstance(value, str) or len(value.values) == 1


def _spelling(value: Value) -> str:
    if not _is_literal(value):
        raise InputError("a category can be compared with written levels only, not with another column")
    if isinstance(value, str):
        return value
    return str(np.datetime64(int(value.values[0]), "D")) if value.kind == "date" else f"{value.values[0]:.15g}"


def _matches_nobody(found: Column) -> bool:
    return len(found.values) > 1 and not (found.values == 1).any() and bool((found.values == 0).any())


def _ordered(order: Any, left: Value, right: Value, warn: Warn) -> Column:
    kind = "date" if any(isinstance(side, Column) and side.kind == "date" for side in (left, right)) else "number"
    if not _is_literal(right):
        left, right = as_amount(left), as_amount(right)
    first, second = like(left, kind), like(right, kind)
    error = np.abs(first.values - second.values) / np.where(second.values == 0, 1, np.abs(second.values))
    error[(first.values % 1 == 0) & (second.values % 1 == 0)] = np.inf
    snapped = Column(first.kind, np.where(error < _ARITHMETIC_ERROR, second.values, first.values))
    result = applied(_ORDERS[order], snapped, second)
    if not _is_literal(right):
        return result
    result_if_equal = _ORDERS[order](0, 0)
    decided_by_rounding = (error < _STORAGE_ERROR) & (result.values != result_if_equal)
    if _has_a_pile(first.values[decided_by_rounding]):
        warn(
            "rounding",
            f"some values miss {_spelling(right)} by a rounding error. Move the threshold between two real values.",
        )
    return result


def _has_a_pile(values: Floats) -> bool:
    return bool((np.unique(values, return_counts=True)[1] >= _PILE).any())


def _as_held(column: Column, written: str) -> str:
    """Translate a written code or value label into what the column holds for it."""
    book = column.codebook
    assert book
    meanings = book.meanings(written)
    if len(meanings) > 1 and not book.labels_are_amounts:
        raise InputError(
            f"{written} is one code, and the value label of another. Set `value_labels: false`, and name codes"
        )
    # Yes and no are held as 1 and 0, which need not be their codes.
    is_no_code = written.isdecimal() and all(written not in pair for pair in book.labels.items())
    if is_no_code and not book.holds_codes and float(written) in map(as_number, book.labels.values()):
        raise InputError(f"no patient has the code {written}. Name a code, or a value label such as 'Yes'")
    return written if len(meanings) > 1 else meanings[0]


def _on_codes(column: Column, written: str) -> tuple[Value, str]:
    """Turn a labelled column and a written value into codes, since labels have no order but that of their codes."""
    book = column.codebook
    assert book
    code = next(
        (code for code, label in book.labels.items() if column.comparable(label) == column.comparable(written)), written
    )
    if book.holds_codes:
        return column, code
    if any(label.isdecimal() and label != code for code, label in book.labels.items()):
        raise InputError(
            "the column's value labels are other numbers than its codes. Set `value_labels: false` or its `type`"
        )
    levels = {level: position for position, level in enumerate(column.levels)}
    codes = np.full(len(column.values), np.nan)
    for each, label in book.labels.items():
        codes[column.values == (levels.get(label, -1) if levels else as_number(label))] = as_number(each)
    if np.isnan(codes[~np.isnan(column.values)]).any():
        raise InputError("some levels have no single number as their code, and so no order. Set `value_labels: false`")
    return Column("number", codes), code


def _has_level(column: Column, written: list[str], warn: Warn) -> Column:
    levels = {column.comparable(level): code for code, level in enumerate(column.levels)}
    keys = {text: column.comparable(text) for text in written}
    keys |= {text: YES_NO[key] for text, key in keys.items() if key not in levels and key in ("true", "false")}
    unknown = [repr(text) for text, key in keys.items() if key not in levels]
    if len(unknown) == len(keys):
        raise InputError(f"no patient has the level {listed(unknown)}; check its spelling")
    if unknown:
        warn("unmatched", f"no patient has the level {listed(unknown)}. Check its spelling.")
    others = {without_dots(level) for level in levels.keys() - keys.values()}
    near = [repr(text) for text, key in keys.items() if key not in levels and without_dots(key) in others]
    if near:
        warn(
            "similar-codes", f"some levels differ from {listed(near)} only by a dot. Set `dots: ignore` to match them."
        )
    return applied(lambda codes: np.isin(codes, [levels[key] for key in keys.values() if key in levels]), column)
