"""The templates that every page shares. A page extends `base.html`, and all its text is escaped."""

import re
import zlib
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from jinja2 import ChoiceLoader, Environment, FileSystemBytecodeCache, PackageLoader, StrictUndefined
from jinja2.bccache import Bucket
from markupsafe import Markup, escape

from tasks.report import numbers


class _Compiled(FileSystemBytecodeCache):
    """Keeps compiled templates beside the compiled modules, where that folder can be written."""

    def __init__(self) -> None:
        # Jinja notices a changed template, but not a change in how it is compiled.
        settings = zlib.crc32(Path(__file__).read_bytes())
        super().__init__(str(Path(__file__).with_name("__pycache__")), f"%s.{version('jinja2')}.{settings}.jinja")

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


@cache
def templates(package: str = "tasks.report") -> Environment:
    """Load the templates in `package`'s `templates` folder, and behind them the shared ones."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(name) for name in dict.fromkeys([package, "tasks.report"])]),
        bytecode_cache=_Compiled(),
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
    """Replace a hyphen before a number by a minus sign. A hyphen is easy to miss, and a line may break after it."""
    return re.sub(r"(?<![^\s(])-(?=\d)", "−", text)


def keys_as_code(text: str) -> Markup:
    """Escape a message, and set the study keys and commands that it has in backticks as code."""
    return Markup(re.sub(r"`([a-z_][a-z_ :-]*)`", r"<code>\1</code>", str(escape(text))))
