"""Reads the YAML of a study file as people save it."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from sslr.errors import InputError

MAX_BYTES = 2_000_000
MAX_VALUES = 200_000
# Elsewhere, a key without a value takes its default.
_DEFINITIONS = ("derived", "replace", "joined")


def read_study_text(path: Path) -> dict[str, Any]:
    """Read a study file as plain dictionaries, lists and text.

    Every scalar stays text, so that the code 0389 and the level `no` arrive as they were written.
    """
    try:
        root = yaml.compose(_decode(path).replace("\u00a0", " "), Loader=yaml.BaseLoader)
        content = None if root is None else _plain(root, iter(range(MAX_VALUES)), path)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        # The parser's own message quotes the file, which may be a table given here by mistake.
        problem = (
            f"{path.name}{place}: not valid YAML. Indent with spaces, not tabs; close brackets and quotes; "
            "quote text that starts with ` * % or holds ': '; and remove any ``` lines."
        )
    except (RecursionError, StopIteration):
        problem = f"{path.name} is nested or repeated too deeply to be a study."
    else:
        if isinstance(content, dict):
            return content
        problem = (
            f"{path.name} is {'empty' if content is None else 'not a study'}. A study has keys such as "
            "`data`, `outcome` and `exposure`; `sslr init` drafts one from a table."
        )
    raise InputError(problem)


def _decode(path: Path) -> str:
    try:
        with path.open("rb") as file:
            saved = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the study file {path}: {error.strerror}.") from None
    if len(saved) > MAX_BYTES:
        raise InputError(f"{path.name} is too large to be a study; `sslr init` drafts one from a table.")
    if saved.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return saved.decode("utf-16", errors="replace")
    # A code page does no harm in comments; `_plain` refuses it anywhere else.
    return saved.decode("utf-8-sig", errors="replace")


def _plain(node: yaml.Node, budget: Iterator[int], path: Path, section: str = "") -> Any:
    """Turn a YAML node into plain values. `budget` runs out where aliases repeat a node too often."""
    next(budget)
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, budget, path) for item in node.value]
    if isinstance(node, yaml.ScalarNode):
        if "\ufffd" in node.value:
            raise InputError(f"{_place(path, node)}: this text is not UTF-8. Save the study as UTF-8.")
        return node.value
    merged: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key_node, value_node in node.value:
        key = str(_plain(key_node, budget, path)).strip()
        value = _plain(value_node, budget, path, key)
        if key in own:
            raise InputError(f"{_place(path, key_node)}: the key {key!r} appears twice. Keep one.")
        if key == "<<" and isinstance(value, dict):
            merged |= value
        else:
            own[key] = None if value in ("", "~", "null") and not value_node.style else value
            if own[key] is None and section in _DEFINITIONS:
                raise InputError(f"{_place(path, key_node)}: {key!r} under `{section}` has no value. Give it one.")
    return {key: value for key, value in (merged | own).items() if value is not None}


def _place(path: Path, node: yaml.Node) -> str:
    return f"{path.name}, line {node.start_mark.line + 1}"
