"""Dates in their usual spellings, as days since 1970. The time of day is the fraction."""

import datetime
import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sslr.arrays import Floats, Mask
from tasks.sources.parsing.conventions import Ambiguous
from tasks.sources.parsing.text import blank_out, folded, matches

_EPOCH = datetime.datetime(1970, 1, 1)
_SERIAL_ORIGINS = {"excel": -25_569, "sas": -3_653}
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH_NAME = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR, _DAY = r"(?P<year>\d{4})", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
# An offset from UTC is ignored: windows count calendar days where the patient was.
_TIME = (
    r"(?:(?:t|,? |:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?"
)
_UNAMBIGUOUS = [
    rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}",
    rf"{_DAY}\.?[-/ ]?{_MONTH_NAME},?[-/ ]?{_YEAR}",
    rf"(?:[a-z]+day, )?{_MONTH_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
    rf"{_YEAR}[-/ ]{_MONTH_NAME}[-/ ]{_DAY}",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?:\.0)?",
]
_ORDERED = {
    "day-first": rf"(?P<day>\d\d?)[-/.] ?(?P<month>\d\d?)[-/.] ?{_YEAR}",
    "month-first": rf"(?P<month>\d\d?)[-/.] ?(?P<day>\d\d?)[-/.] ?{_YEAR}",
}
_SHORT_YEAR = rf"\d\d?[-/.]\d\d?[-/.]\d\d|\d\d?[-/ ]?{_MONTH_NAME}[-/ ]?\d\d"


def looks_like_date(plain: pa.Array) -> Mask:
    """Eight digits alone do not count: they may be a number."""
    spellings = "|".join([*_UNAMBIGUOUS[:-1], _ORDERED["day-first"], _SHORT_YEAR])
    return matches(plain, re.sub(r"\?P<\w+>", "?:", f"(?:{spellings}){_TIME}"))


def stored_dates(cells: pa.Array) -> Floats:
    if pa.types.is_timestamp(cells.type):
        cells = pc.local_timestamp(cells) if cells.type.tz else cells
        per_day = 86_400 * {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[cells.type.unit]
        ticks = cells.cast(pa.int64()).fill_null(0).to_numpy()
        days = ticks // per_day + np.minimum(ticks % per_day / per_day, 1 - 1e-9)
        return np.where(cells.is_null().to_numpy(zero_copy_only=False), np.nan, days)
    return np.array(cells.cast(pa.date32()).cast(pa.int32()).to_numpy(zero_copy_only=False), float)


def date_order(blocks: Iterable[pa.Array]) -> str | None:
    """Whether the day or the month comes first, from the first block of text that tells."""
    in_doubt = False
    for text in blocks:
        plain = folded(text)
        days = {order: _by_pattern(plain, pattern) for order, pattern in _ORDERED.items()}
        readable = {order: int(np.isfinite(values).sum()) for order, values in days.items()}
        if len(set(readable.values())) > 1:
            return max(readable, key=readable.__getitem__)
        if not any(readable.values()) and not in_doubt and plain.null_count < len(plain):
            return None
        in_doubt |= not np.array_equal(days["day-first"], days["month-first"], equal_nan=True)
    if in_doubt:
        raise Ambiguous(
            "dates such as 03/04/2020, where the day or the month may come first",
            "Set `dates: day-first` or `dates: month-first` for this file.",
        )
    return None


def parse_dates(text: pa.Array, style: str | None) -> Floats:
    """NaN for each cell that is missing or is no date."""
    plain = folded(text)
    days = np.full(len(text), np.nan)
    if style and "%" in style:
        days = np.array([_by_format(cell, style) for cell in text.to_pylist()], float)
    elif style in _SERIAL_ORIGINS:
        serials = blank_out(plain, pa.array(~matches(plain, r"-?\d{1,6}(?:\.\d+)?")))
        days = serials.cast(pa.float64()).to_numpy(zero_copy_only=False) + _SERIAL_ORIGINS[style]
    if style not in _ORDERED:
        style = date_order([plain.filter(np.isnan(days))])
    for pattern in [*_UNAMBIGUOUS, _ORDERED[style or "day-first"]]:
        unread = np.isnan(days) & plain.is_valid().to_numpy(zero_copy_only=False)
        if unread.any():
            days[unread] = _by_pattern(plain.filter(unread), pattern)
    return days


def _by_format(cell: str | None, pattern: str) -> float:
    try:
        moment = datetime.datetime.strptime(cell or "", pattern)
    except ValueError:
        return np.nan
    return (moment.replace(tzinfo=None) - _EPOCH) / datetime.timedelta(days=1)


def _by_pattern(plain: pa.Array, pattern: str) -> Floats:
    found = pc.extract_regex(plain, f"^{pattern}{_TIME}$")
    days = np.full(len(plain), np.nan)
    matched = found.is_valid().to_numpy(zero_copy_only=False)
    if not matched.any():
        return days
    found = found.drop_null()

    def number(field: str) -> Floats:
        digits = found.field(field)
        if field == "month" and _MONTH_NAME in pattern:
            return np.asarray(pc.index_in(digits, pa.array(_MONTHS, digits.type)), float) + 1
        return np.asarray(pc.utf8_lpad(digits, 1, "0").cast(pa.float64()))

    year, month, day, hour, minute = map(number, ("year", "month", "day", "hour", "minute"))
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    first, following = (start.astype("datetime64[D]").astype(np.int64) for start in (months, months + 1))
    half = found.field("half")
    hour = np.where(matches(half, "[ap]m"), hour % 12 + 12 * matches(half, "pm"), hour)
    seconds = 3600 * hour + 60 * minute + number("second")
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first) & (seconds < 86_400)
    days[matched] = np.where(exists, first + day - 1 + seconds / 86_400, np.nan)
    return days
