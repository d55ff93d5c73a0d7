"""The formula language of derived columns and cohort filters. Formulas are parsed, never executed."""

import ast
import re
import warnings
from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from schemas.names import did_you_mean
from schemas.study.section import Name, as_list
from sslr.errors import InputError

MAX_LENGTH = 2_000
MAX_DEPTH = 100
ARGUMENT_COUNTS = {
    **dict.fromkeys(["abs", "exp", "log", "log10", "sqrt", "floor", "year", "present", "missing"], 1),
    **dict.fromkeys(["min", "max", "coalesce", "when"], 2),
    "where": 3,
}

_TOKEN = re.compile(
    r"""\s*(?: `(?P<quoted>[^`]+)` | (?P<text>'[^']*'|"[^"]*"|‘[^’]*’|“[^”]*”) | (?P<date>\d{4}-\d\d-\d\d\b)
    | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?) | (?P<word>[^\W\d][\w.]*)(?P<call>\s*\()?
    | (?P<sign>\*\*|[<>=!]=|<>|[-−–+*/^<>≥≤≠=(),\[\]]) )""",
    re.VERBOSE,
)
_SIGNS = {"^": "**", "=": "==", "<>": "!=", "−": "-", "–": "-", "≥": ">=", "≤": "<=", "≠": "!="}
_WORDS = {"and": "and", "or": "or", "not": "not", "in": "in", "true": "True", "false": "False"}
_ALLOWED = (
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.UnaryOp, ast.USub, ast.UAdd, ast.Not),
    *(ast.BoolOp, ast.And, ast.Or, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
    *(ast.Name, ast.Load, ast.Constant),
)


@dataclass(frozen=True)
class Expression:
    """A checked syntax tree, in which the name `_3` stands for `columns[3]`."""

    tree: ast.expr
    columns: tuple[str, ...]

    def column(self, node: ast.Name) -> str:
        """Return the column that a name in the tree stands for."""
        return self.columns[int(node.id[1:])]


def parse_expression(text: str) -> Expression:
    """Parse a formula, and refuse one that uses anything outside the language."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"a formula may have at most {MAX_LENGTH:,} characters")
    columns: list[str] = []
    text = text.strip()
    pieces = []
    position = 0
    while position < len(text) and (token := _TOKEN.match(text, position)):
        pieces.append(_translate(token, columns))
        position = token.end()
    tree = _syntax_tree(" ".join(pieces)) if position == len(text) else None
    if tree is None or not _is_allowed(tree, MAX_DEPTH):
        raise InputError(
            f"cannot read the formula {text!r}. Use columns, numbers, 'text', + - * / ^, comparisons, "
            "and, or, not and in [...]; put a column name with spaces or signs between backticks"
        )
    return Expression(tree, tuple(columns))


def columns_in(text: str) -> tuple[str, ...]:
    """Return the columns of a formula; none where the text is not one."""
    try:
        return parse_expression(text).columns
    except InputError:
        return ()


def _translate(token: re.Match[str], columns: list[str]) -> str:
    """Write a token as Python. A column is added to `columns`, and written as its position there."""
    if token["sign"]:
        return _SIGNS.get(token["sign"], token["sign"])
    if token["number"]:
        return repr(min(float(token["number"]), 1e308))
    if token["text"] or token["date"]:
        return repr(token["date"] or token["text"][1:-1])
    word = (token["word"] or "").lower()
    if word in _WORDS:
        return _WORDS[word] + (token["call"] or "")
    if token["call"]:
        if word not in ARGUMENT_COUNTS:
            raise InputError(f"unknown function {word!r}.{did_you_mean(word, ARGUMENT_COUNTS)}")
        return f"{word}("
    columns.append(token["quoted"] or token["word"])
    return f"_{len(columns) - 1}"


def _syntax_tree(source: str) -> ast.expr | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        return None


def _is_allowed(node: ast.AST, depth: int) -> bool:
    children: list[ast.AST]
    match node:
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in ARGUMENT_COUNTS:
            if len(arguments) != ARGUMENT_COUNTS[name]:
                raise InputError(f"{name}() takes {ARGUMENT_COUNTS[name]} argument(s)")
            children = [*arguments]
        case ast.Compare(ops=[ast.In() | ast.NotIn()], comparators=[ast.List(elts) | ast.Tuple(elts)]) if elts:
            children = [node.left, *elts]
        case _ if isinstance(node, (ast.Compare, *_ALLOWED)):
            children = list(ast.iter_child_nodes(node))
        case _:
            return False
    return depth > 0 and all(_is_allowed(child, depth - 1) for child in children)


def _well_formed(text: str) -> str:
    parse_expression(text)
    return text


Formula = Annotated[Name, AfterValidator(_well_formed)]
Formulas = Annotated[list[Formula], BeforeValidator(as_list)]
