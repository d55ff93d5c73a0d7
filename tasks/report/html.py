"""The templates that every page shares. A page extends `base.html`, and all its text is escaped."""

import re
from functools import cache

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from tasks.report import numbers


@cache
def templates(package: str = "tasks.report") -> Environment:
    """The templates in `package`'s `templates` folder, and behind them the shared ones."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(name) for name in dict.fromkeys([package, "tasks.report"])]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["numbers"] = numbers
    environment.filters["minus"] = true_minus
    environment.filters["keys_as_code"] = keys_as_code
    return environment


def true_minus(text: str) -> str:
    """A hyphen before a number is easy to miss, and a line may break after it."""
    return re.sub(r"(?<![^\s(])-(?=\d)", "−", text)


def keys_as_code(text: str) -> Markup:
    """Messages put study keys and commands in backticks."""
    return Markup(re.sub(r"`([a-z_][a-z_ :-]*)`", r"<code>\1</code>", str(escape(text))))
