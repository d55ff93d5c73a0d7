"""Computes formulas on whole columns.

A missing input gives a missing result. An undefined one, such as log(0), gives infinity, which validation
refuses: otherwise a failed outcome would pass for an unlabeled patient.
"""

import ast
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa

from schemas.names import fold
from schemas.study.formulas import Expression
from schemas.table_rules import YES_NO
from sslr.arrays import Floats
from sslr.errors import InputError
from tasks.sources.parsing.columns import Column
from tasks.sources.parsing.dates import parse_dates

Value = Column | str
_OPERATORS: dict[Any, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_FUNCTIONS = {name: getattr(np, name) for name in ("abs", "exp", "log", "log10", "sqrt", "floor")}


def evaluate(expression: Expression, column_named: Callable[[str], Column], patients: int) -> Column:
    with np.errstate(all="ignore"):
        result = _Evaluator(expression, column_named).value(expression.tree)
    column = _like(result, "date") if isinstance(result, str) else result
    return Column(column.kind, np.broadcast_to(column.values, patients).astype(float), column.levels)


class _Evaluator:
    def __init__(self, expression: Expression, column_named: Callable[[str], Column]) -> None:
        self._expression, self._column_named = expression, column_named

    def value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=str(text)):
                return text
            case ast.Constant(value=number):
                return Column("number", np.array([number], float))
            case ast.Name():
                return self._column_named(self._expression.column(node))
            case ast.UnaryOp(op=operator, operand=operand):
                return _apply(_OPERATORS[type(operator)], _like(self.value(operand), "number"))
            case ast.BinOp(left=left, op=operator, right=right):
                return _arithmetic(operator, self.value(left), self.value(right))
            case ast.BoolOp(op=operator, values=operands):
                conditions = [_like(self.value(operand), "number") for operand in operands]
                return _connect(conditions, decisive=isinstance(operator, ast.Or))
            case ast.Compare(left=left, ops=[operator], comparators=[ast.List(options) | ast.Tuple(options)]):
                found = _is_among(self.value(left), [self.value(option) for option in options])
                return found if isinstance(operator, ast.In) else _apply(np.logical_not, found)
            case ast.Compare(left=left, ops=operators, comparators=others):
                sides = [self.value(side) for side in (left, *others)]
                return _connect(list(map(_compare, operators, sides, sides[1:])), decisive=False)
        assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
        return _call(node.func.id, [self.value(argument) for argument in node.args])


def _apply(function: Callable[..., Any], *columns: Column) -> Column:
    inputs = [column.values for column in columns]
    result = np.asarray(function(*inputs), float)
    is_undefined = reduce(np.logical_or, map(np.isinf, inputs), ~np.isfinite(result))
    is_missing = reduce(np.logical_or, map(np.isnan, inputs))
    return Column("number", np.where(is_missing, np.nan, np.where(is_undefined, np.inf, result)))


def _like(value: Value, kind: str) -> Column:
    """A column of this kind; dates are whole days. Text in the formula is read as a date or a number."""
    if isinstance(value, str):
        if kind == "date" and fold(value)[:4].isdecimal():
            parsed = parse_dates(pa.array([value]), None)
            if np.isfinite(parsed).all():
                return Column("date", np.floor(parsed))
        elif kind == "number" and (number := YES_NO.get(fold(value), value)).replace(".", "", 1).isdecimal():
            return Column("number", np.array([float(number)]))
        raise InputError(f"{value!r} is not a {'date such as 2020-01-31' if kind == 'date' else kind}")
    # A column with no value at all has no type.
    if value.kind != kind and not np.isnan(value.values).all():
        raise InputError(f"it uses a column of type {value.kind} where a {kind} is needed; set its `type`")
    return Column("date", np.floor(value.values)) if kind == "date" else Column("number", value.values)


def _is_date(value: Value) -> bool:
    return isinstance(value, str) or value.kind == "date"


def _arithmetic(operator: ast.operator, left: Value, right: Value) -> Column:
    kinds = ["date" if _is_date(side) else "number" for side in (left, right)]
    is_shift = kinds == ["date", "number"] and isinstance(operator, ast.Add | ast.Sub)
    is_span = kinds == ["date", "date"] and isinstance(operator, ast.Sub)
    if "date" in kinds and not (is_shift or is_span):
        raise InputError(
            "a date can only have days added or taken away, or be subtracted from another. "
            "For a column of day numbers, set `type: date`, and `dates: excel` or `dates: sas` for its file"
        )
    result = _apply(_OPERATORS[type(operator)], *map(_like, (left, right), kinds))
    return Column("date", result.values) if is_shift else result


def _connect(conditions: list[Column], decisive: bool) -> Column:
    """`or` if one true condition decides, `and` if one false one does, whatever else is missing."""
    values = [condition.values for condition in conditions]
    is_decided = reduce(np.logical_or, [np.isfinite(each) & ((each != 0) == decisive) for each in values])
    otherwise = _apply(lambda *_: not decisive, *conditions).values
    return Column("number", np.where(is_decided, float(decisive), otherwise))


def _compare(operator: ast.cmpop, left: Value, right: Value) -> Column:
    kinds = {side.kind for side in (left, right) if isinstance(side, Column)}
    if "category" not in kinds:
        kind = "date" if "date" in kinds else "number"
        return _apply(_OPERATORS[type(operator)], _like(left, kind), _like(right, kind))
    if not isinstance(operator, ast.Eq | ast.NotEq):
        raise InputError("categories can be compared with ==, != and in only")
    if isinstance(left, str) or left.kind != "category":
        left, right = right, left
    equal = _is_among(left, [right])
    return equal if isinstance(operator, ast.Eq) else _apply(np.logical_not, equal)


def _is_among(column: Value, options: list[Value]) -> Column:
    if isinstance(column, str) or column.kind != "category":
        return _connect([_compare(ast.Eq(), column, option) for option in options], decisive=True)
    written = [option if isinstance(option, str) else _constant(option.values) for option in options]
    levels = {fold(level): code for code, level in enumerate(column.levels)}
    if unknown := [text for text in written if fold(text) not in levels]:
        raise InputError(f"no patient has the level {unknown[0]!r}; check its spelling")
    return _apply(lambda codes: np.isin(codes, [levels[fold(text)] for text in written]), column)


def _constant(values: Floats) -> str:
    if len(values) != 1:
        raise InputError("a category can be compared with written levels only, not with another column")
    return f"{values[0]:.15g}"


def _call(name: str, arguments: list[Value]) -> Column:
    if name in _FUNCTIONS:
        return _apply(_FUNCTIONS[name], _like(arguments[0], "number"))
    if name == "year":
        return _apply(_year, _like(arguments[0], "date"))
    if name in ("present", "missing"):
        if isinstance(arguments[0], str):
            raise InputError(f"{name}() takes a column; put its name between backticks, not quotes")
        return Column("number", (np.isnan(arguments[0].values) == (name == "missing")).astype(float))
    kind: Any = "date" if any(isinstance(each, Column) and each.kind == "date" for each in arguments[-2:]) else "number"
    first, second = (_like(argument, kind) for argument in arguments[-2:])
    if name == "coalesce":
        return Column(kind, np.where(np.isnan(first.values), second.values, first.values))
    if name == "where":
        condition = _like(arguments[0], "number").values
        chosen = np.where(condition != 0, first.values, second.values)
        return Column(kind, np.where(np.isfinite(condition), chosen, condition))
    return Column(kind, _apply(np.minimum if name == "min" else np.maximum, first, second).values)


def _year(days: Floats) -> Floats:
    dates = np.where(np.isfinite(days), days, 0).astype(np.int64).astype("datetime64[D]")
    return dates.astype("datetime64[Y]").astype(float) + 1970
