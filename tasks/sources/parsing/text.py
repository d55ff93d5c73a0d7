"""Cells as trimmed text, with the spellings of "missing" made null."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from schemas.names import fold
from schemas.study.variables import ColumnRule
from sslr.arrays import Mask

MISSING = ["", "na", "n/a", "null", ".", "nan", "nat", "<na>", "\\n"]


def is_text(cells: pa.Array) -> bool:
    """Tell whether the cells have any of Arrow's string types."""
    kind = cells.type
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind))


def is_number(cells: pa.Array) -> bool:
    """Tell whether the cells are stored as numbers or as booleans."""
    kind = cells.type
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    return any(test(kind) for test in tests)


def is_date(cells: pa.Array) -> bool:
    """Tell whether the cells are stored as dates or as timestamps."""
    return bool(pa.types.is_date(cells.type) or pa.types.is_timestamp(cells.type))


def mask(condition: pa.Array) -> Mask:
    """Convert an Arrow condition to NumPy, with null as false."""
    return np.asarray(condition.fill_null(False).to_numpy(zero_copy_only=False), bool)


def matches(text: pa.Array, pattern: str) -> Mask:
    """Tell which cells match a regular expression from start to end."""
    return mask(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def blank_out(text: pa.Array, where: pa.Array) -> pa.Array:
    """Make the cells null where the condition holds."""
    return pc.if_else(where, pa.scalar(None, text.type), text) if where.true_count else text


def as_text(cells: pa.Array) -> pa.Array:
    """Write any cells as trimmed text. Stored numbers are spelled as in a text file: 12, not 12.0 or 1.2e+01."""
    if pa.types.is_decimal(cells.type):
        return pc.replace_substring_regex(cells.cast(pa.large_string()), r"\.0+$", "")
    if pa.types.is_floating(cells.type):
        cells = blank_out(cells, pc.is_nan(cells))
        is_whole = pc.and_(pc.equal(pc.floor(cells), cells), pc.less(pc.abs(cells.cast(pa.float64())), 2.0**53))
        integers = blank_out(cells, pc.invert(is_whole)).cast(pa.int64(), safe=False)
        return pc.coalesce(integers.cast(pa.large_string()), cells.cast(pa.large_string()))
    try:
        text = cells.cast(pa.large_string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        text = pa.array([None if cell is None else str(cell) for cell in cells.to_pylist()], pa.large_string())
    return text if is_number(cells) else pc.utf8_trim_whitespace(text)


def folded(text: pa.Array) -> pa.Array:
    """Apply `schemas.names.fold` to each cell."""
    if pc.all(pc.ascii_is_printable(text)).as_py() and not pc.any(pc.match_substring(text, "  ")).as_py():
        return pc.ascii_lower(text)
    return pa.array([None if cell is None else fold(cell) for cell in text.to_pylist()], text.type)


def comparable(text: pa.Array, rule: ColumnRule) -> pa.Array:
    """Apply `rule.comparable` to each cell."""
    if rule.case != "keep" and rule.dots != "ignore":
        return folded(text)
    return pa.array([None if cell is None else rule.comparable(cell) for cell in text.to_pylist()], text.type)


def positions_among(text: pa.Array, entries: list[str], rule: ColumnRule, matched: set[str]) -> pa.Array:
    """Find which of a rule's entries each cell is, or null. Add the entries that occur to `matched`."""
    keys = [rule.comparable(entry) for entry in entries]
    positions = pc.index_in(comparable(text, rule), pa.array(keys, text.type))
    found = {keys[position] for position in positions.unique().drop_null().to_pylist()}
    matched |= {entry for entry, key in zip(entries, keys, strict=True) if key in found}
    return positions


def replaced(text: pa.Array, rule: ColumnRule, matched: set[str]) -> pa.Array:
    """Make the rule's replacements, and add the entries that occur to `matched`."""
    if not rule.replace:
        return text
    positions = positions_among(text, list(rule.replace), rule, matched)
    return pc.coalesce(pa.array(list(rule.replace.values()), text.type).take(positions), text)


def _without_stray_periods(text: pa.Array) -> pa.Array:
    """Drop the period after a word that also occurs without one. In a code, a period may count."""
    if not pc.ends_with(text, ".").true_count:
        return text
    bare = pc.replace_substring_regex(text, r"^(\D*\pL)\.$", r"\1")
    return pc.if_else(pc.is_in(folded(bare), folded(text)), bare, text)


def cleaned(text: pa.Array, rule: ColumnRule, matched: set[str]) -> pa.Array:
    """Make the rule's replacements, and turn missing values into nulls."""
    text = replaced(text, rule, matched)
    if rule.dots != "keep":
        text = _without_stray_periods(text)
    if rule.missing:
        text = blank_out(text, positions_among(text, rule.missing, rule, matched).is_valid())
    # A level that the study names, such as NA for North America, is not missing.
    named = {fold(level) for level in (*(rule.allowed or []), rule.reference or "") if level}
    missing = pa.array([token for token in MISSING if token not in named], text.type)
    return blank_out(text, pc.is_in(folded(text), missing))
