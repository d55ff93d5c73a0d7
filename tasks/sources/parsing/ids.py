"""Ids as text that does not depend on the file's format, and their stable 64-bit keys."""

import hashlib

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sslr.arrays import Keys, Mask
from tasks.sources.parsing.text import MISSING, as_text, blank_out, mask, matches

ROUNDED_CODES = (
    "codes that were rounded, as in 3.9E+16, by being stored as floating-point numbers",
    "Export the codes again as text.",
)
_WITH_EXPONENT = r"\d(?:[.,]\d+)?[eE]\+\d+"
_WHOLE_NUMBER = r"\d+[.,]0{1,2}|[1-9]\d{0,2}(?:[, \x{a0}\x{202f}]\d{3})+"


def parse_ids(cells: pa.Array) -> tuple[pa.Array, Mask]:
    """Read ids as text, and tell which of them lost digits by being stored as floating-point numbers."""
    text = as_text(cells)
    if pa.types.is_integer(cells.type):
        return text, np.zeros(len(text), bool)
    text = blank_out(text, pc.is_in(pc.ascii_lower(text), pa.array(MISSING, text.type)))
    if pc.all(pc.ascii_is_decimal(text)).as_py():
        rounded = np.zeros(len(text), bool)
    else:
        is_number = matches(text, _WHOLE_NUMBER)
        if is_number.any():
            text = pc.if_else(is_number, pc.replace_substring_regex(text, r"[.,]0{1,2}$|\D", ""), text)
        rounded = matches(text, _WITH_EXPONENT)
    return text, rounded | _are_beyond_32_bits(cells)


def are_rounded(cells: pa.Array) -> Mask:
    """Tell which codes lost digits by being stored as floating-point numbers."""
    return matches(as_text(cells), _WITH_EXPONENT) | _are_beyond_32_bits(cells)


def _are_beyond_32_bits(cells: pa.Array) -> Mask:
    if not pa.types.is_float32(cells.type):
        return np.zeros(len(cells), bool)
    return mask(pc.greater(pc.abs(cells), 2.0**24))


def without_leading_zeros(ids: pa.Array) -> pa.Array:
    """Strip the leading zeros from ids of digits alone. Return the same array if none has any."""
    padded = pc.and_not(pc.starts_with(ids, "0"), pc.equal(ids, "0"))
    if padded.true_count:
        padded = pc.and_(padded, pc.ascii_is_decimal(ids))
    if not padded.true_count:
        return ids
    return pc.if_else(padded, pc.utf8_lpad(pc.ascii_ltrim(ids, "0"), 1, "0"), ids)


def stable_keys(ids: pa.Array) -> Keys:
    """Return the first 8 bytes of each id's SHA-256. A missing id gets 0."""
    keys = np.zeros(len(ids), np.uint64)
    for start in range(0, len(ids), 100_000):
        block = ids[start : start + 100_000].cast(pa.large_binary()).to_pylist()
        digests = [bytes(8) if text is None else hashlib.sha256(text).digest()[:8] for text in block]
        keys[start : start + len(block)] = np.frombuffer(b"".join(digests), ">u8")
    return keys
