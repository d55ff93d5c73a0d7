"""Computes formulas on whole columns.

A missing input gives a missing result. An undefined one, such as log(0), gives infinity, which validation
refuses: otherwise a failed outcome would pass for an unlabeled patient.
"""

import ast
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from schemas.study.formulas import Expression
from sslr.arrays import Floats
from sslr.errors import InputError
from tasks.sources.parsing.columns import Column
from tasks.variables.comparisons import Warn, compare, is_among
from tasks.variables.operands import Value, applied, as_amount, connected, like

_OPERATORS: dict[Any, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
}
_FUNCTIONS = {name: getattr(np, name) for name in ("abs", "exp", "log", "log10", "sqrt", "floor")}


def evaluate(expression: Expression, column_named: Callable[[str], Column], patients: int, warn: Warn) -> Column:
    """Compute a formula as a column with a value for each patient, even if the formula is a constant."""
    with np.errstate(all="ignore"):
        result = _Evaluator(expression, column_named, warn).value(expression.tree)
    column = like(result, "date") if isinstance(result, str) else result
    return replace(column, values=np.broadcast_to(column.values, patients).astype(float))


class _Evaluator:
    def __init__(self, expression: Expression, column_named: Callable[[str], Column], warn: Warn) -> None:
        self._expression = expression
        self._column_named = column_named
        self._warn = warn

    def value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=str(text)):
                return text
            case ast.Constant(value=number):
                return Column("number", np.array([number], float))
            case ast.Name():
                return self._column_named(self._expression.column(node))
            case ast.UnaryOp(op=operator, operand=operand):
                value = self.value(operand) if isinstance(operator, ast.Not) else as_amount(self.value(operand))
                return applied(_OPERATORS[type(operator)], like(value, "number"))
            case ast.BinOp(left=left, op=operator, right=right):
                return _arithmetic(operator, as_amount(self.value(left)), as_amount(self.value(right)))
            case ast.BoolOp(op=operator, values=operands):
                conditions = [like(self.value(operand), "number") for operand in operands]
                return connected(conditions, decisive=isinstance(operator, ast.Or))
            case ast.Compare(left=left, ops=[operator], comparators=[ast.List(options) | ast.Tuple(options)]):
                found = is_among(self.value(left), list(map(self._compared, options)), self._warn)
                return found if isinstance(operator, ast.In) else applied(np.logical_not, found)
            case ast.Compare(left=left, ops=operators, comparators=others):
                sides = list(map(self._compared, (left, *others)))
                links = zip(operators, sides[:-1], sides[1:], strict=True)
                conditions = [compare(operator, first, second, self._warn) for operator, first, second in links]
                return connected(conditions, decisive=False)
        assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
        return _call(node.func.id, [self.value(argument) for argument in node.args])

    def _compared(self, node: ast.expr) -> Value:
        """Evaluate one side of a comparison. True is a word here, since the code 1 may stand for no."""
        is_word = isinstance(node, ast.Constant) and isinstance(node.value, bool)
        return ast.unparse(node).lower() if is_word else self.value(node)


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
    result = applied(_OPERATORS[type(operator)], *map(like, (left, right), kinds))
    return Column("date", result.values) if is_shift else result


def _call(name: str, arguments: list[Value]) -> Column:
    if name in _FUNCTIONS:
        return applied(_FUNCTIONS[name], like(as_amount(arguments[0]), "number"))
    if name == "year":
        return applied(_year, like(arguments[0], "date"))
    if name in ("present", "missing"):
        if isinstance(arguments[0], str):
            raise InputError(f"{name}() takes a column; put its name between backticks, not quotes")
        is_missing = np.isnan(arguments[0].values)
        return Column("number", (is_missing if name == "missing" else ~is_missing).astype(float))
    if name == "when":
        name = "where"
        arguments = [*arguments, Column("number", np.array([np.nan]))]
    kind: Any = "date" if any(isinstance(each, Column) and each.kind == "date" for each in arguments[-2:]) else "number"
    first, second = (like(as_amount(argument), kind) for argument in arguments[-2:])
    if name == "coalesce":
        return Column(kind, np.where(np.isnan(first.values), second.values, first.values))
    if name == "where":
        condition = like(arguments[0], "number").values
        chosen = np.where(condition != 0, first.values, second.values)
        return Column(kind, np.where(np.isfinite(condition), chosen, condition))
    return Column(kind, applied(np.minimum if name == "min" else np.maximum, first, second).values)


def _year(days: Floats) -> Floats:
    dates = np.where(np.isfinite(days), days, 0).astype(np.int64).astype("datetime64[D]")
    return dates.astype("datetime64[Y]").astype(float) + 1970
