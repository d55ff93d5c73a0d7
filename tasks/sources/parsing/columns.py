"""Decides what a column holds, from all of its cells, and converts it."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from schemas.codebook import Codebook
from schemas.dataset import Kind
from schemas.limits import MAX_LEVELS
from schemas.names import fold, tidy
from schemas.study.variables import ColumnRule
from sslr.arrays import Floats, Ints, Mask
from tasks.sources.parsing import dates, numbers
from tasks.sources.parsing.conventions import Assumption, Conventions
from tasks.sources.parsing.precision import as_entered, from_32_bits
from tasks.sources.parsing.text import as_text, cleaned, comparable, is_date, is_number, is_text, mask, matches

_SPREADSHEET_ERROR = r"#(?:n/a|div/0!|value!|ref!|name\?|num!|null!|error)"


@dataclass(frozen=True)
class Column:
    """NaN is missing. A category holds codes into `levels`; text that makes no levels holds 1."""

    kind: Kind
    values: Floats
    levels: list[str] = field(default_factory=list)
    is_mostly_distinct: bool = False
    """For text: whether it is ids or prose, as against a category with too many levels."""
    codebook: Codebook | None = None
    comparable: Callable[[str], str] = fold
    """The form in which two spellings of a level are equal."""

    def take(self, patients: Ints | Mask) -> "Column":
        """Return the column for some of the patients."""
        return replace(self, values=self.values[patients])

    def where(self, kept: Mask) -> "Column":
        """Return the column with the other patients' values missing."""
        return replace(self, values=np.where(kept, self.values, np.nan))


class Cells:
    """One column of one file. Text is interpreted once for each distinct spelling."""

    def __init__(self, stored: pa.Array, rule: ColumnRule, conventions: Conventions) -> None:
        self.stored = stored
        self.rule = rule
        self.conventions = conventions
        self.matched: set[str] = set()
        """The entries under the rule's `missing` and `replace` that some cell has."""
        self.assumed: set[Assumption] = set()
        self._decimal = "."

    @cached_property
    def _encoded(self) -> pa.DictionaryArray:
        text = self.stored.cast(pa.large_string()) if is_text(self.stored) else as_text(self.stored)
        return pc.dictionary_encode(text, null_encoding="encode")

    @cached_property
    def spellings(self) -> pa.Array:
        return cleaned(as_text(self._encoded.dictionary), self.rule, self.matched)

    @cached_property
    def _plain(self) -> pa.Array:
        return numbers.spelled_plainly(self.spellings)

    @cached_property
    def _positions(self) -> np.ndarray:
        return np.asarray(self._encoded.indices)

    @cached_property
    def _direct_numbers(self) -> Floats | None:
        if self.rule.replace:
            return None
        if pa.types.is_float32(self.stored.type):
            return from_32_bits(self.stored.to_numpy(zero_copy_only=False))
        if is_number(self.stored):
            # Through text, so that a decimal gives the same double as in a text file.
            exact = self.stored.cast(pa.string()) if pa.types.is_decimal(self.stored.type) else self.stored
            return np.asarray(exact.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        if is_text(self.stored) and not pa.types.is_string_view(self.stored.type):
            return numbers.cast_plain_numbers(self.stored, self.conventions)
        return None

    def present(self) -> Mask:
        """Tell which cells are not missing."""
        return mask(self.spellings.is_valid())[self._positions]

    def tally(self) -> Counter[str]:
        """Count how many cells look like each kind of thing."""
        if is_date(self.stored):
            return Counter(present=len(self.stored), date=len(self.stored))
        if self._direct_numbers is not None:
            count = len(self._direct_numbers) - int(np.count_nonzero(np.isnan(self._direct_numbers)))
            padded = is_text(self.stored) and numbers.has_leading_zeros(self.stored)
            return Counter(present=count, number=count, padded=int(padded))
        plain = self._plain
        weights = np.bincount(self._positions, minlength=len(self.spellings))
        is_numeric = numbers.looks_numeric(plain)
        decorated = matches(plain, r"[$€£~(]? ?-?\d[\d.,]*(?:[-)%*]| ?[$€£%]| [a-zµμ°][a-z/²\d]*|kg|cm)?")
        looks = {
            "present": mask(plain.is_valid()),
            "number": is_numeric,
            "answer": mask(numbers.yes_or_no(plain).is_valid()),
            "bit": matches(plain, r"[01](?:[.,]0+)?"),
            "censored": matches(plain, rf"{numbers.CENSORING}-?[\d.,]+|{_SPREADSHEET_ERROR}"),
            "decorated": decorated,
            "date": dates.looks_like_date(plain),
            "part of a date": dates.looks_like_part_of_a_date(plain),
        }
        tally = Counter({name: int(weights[found].sum()) for name, found in looks.items()})
        tally.update(spellings=len(plain), lists=numbers.may_be_lists(plain, self.conventions))
        tally.update(distinct_numbers=int((is_numeric | decorated).sum()), padded=numbers.has_leading_zeros(plain))
        return tally

    def numbers(self) -> tuple[Floats, Mask]:
        """Read the cells as numbers, and tell which hold something that is no number."""
        values = self._direct_numbers
        unreadable = np.zeros(len(self.stored), bool)
        if values is None:
            plain = self._plain
            if self.rule.censored == "limit":
                plain = pc.replace_substring_regex(plain, f"^{numbers.CENSORING}", "")
            conventions = Conventions(".") if is_number(self.stored) else self.conventions
            distinct, self._decimal = numbers.parse_numbers(plain, conventions)
            values = distinct[self._positions]
            unreadable = np.isnan(values) & self.present()
        if not pa.types.is_integer(self.stored.type):
            values = as_entered(values)
        if self.rule.missing:
            listed = numbers.spelled_plainly(pa.array(self.rule.missing, pa.large_string()))
            codes, _ = numbers.parse_numbers(listed, Conventions("."))
            if pa.types.is_float32(self.stored.type):
                codes = from_32_bits(codes.astype(np.float32))
            values = self._without_missing_codes(values, values, codes)
        return values, unreadable

    def guessed_marks(self) -> set[str]:
        """Return the decimal mark by which `numbers` has read text, if that mattered and no setting gave it."""
        is_guessed = is_text(self.stored) and not self.conventions.decimal
        return {self._decimal} if is_guessed and numbers.has_marks(self.stored) else set()

    def dates(self) -> tuple[Floats, Mask]:
        """Read the cells as days since 1970, and tell which hold something that is no date."""
        if is_date(self.stored) and not self.rule.replace:
            days = dates.stored_dates(self.stored, self.conventions.timezone, self.assumed)
            unreadable = np.zeros(len(self.stored), bool)
        else:
            days = dates.parse_dates(self.spellings, self.conventions, self.rule, self.assumed)[self._positions]
            unreadable = np.isnan(days) & self.present()
        if self.rule.missing:
            listed = [code if re.fullmatch(r"\d{4}-\d\d-\d\d", code) else "" for code in self.rule.missing]
            days = self._without_missing_codes(days, np.floor(days), dates.iso_days(listed))
        return days, unreadable

    def _without_missing_codes(self, values: Floats, compared: Floats, codes: Floats) -> Floats:
        """Make values NaN where `compared` is among `codes`, which are the rule's `missing` as numbers or days."""
        is_code = np.isin(compared, codes)
        self.matched |= set(compress(self.rule.missing, np.isin(codes, compared[is_code])))
        return np.where(is_code, np.nan, values)

    def spread(self, of_spellings: np.ndarray) -> np.ndarray:
        """Turn one value for each spelling into one for each cell."""
        return of_spellings[self._positions]


def infer_kind(tally: Counter[str]) -> Literal["number", "category", "date"]:
    """Decide from a tally of its cells what a column holds.

    Numbers with stray text among them count as numbers, so that the text is reported.
    """
    present = tally["present"]
    if tally["date"] and tally["date"] + tally["part of a date"] > present / 2:
        return "date"
    if tally["answer"] + tally["bit"] == present:
        return "number"
    if tally["number"] == present:
        return "category" if tally["padded"] else "number"
    if tally["number"] and (tally["number"] + tally["censored"] >= present / 2):
        return "number"
    is_measured = tally["number"] >= present / 50 or tally["decorated"] > present / 2
    return "number" if is_measured and tally["distinct_numbers"] > 10 else "category"


def as_category(parts: list[Cells]) -> Column:
    """Read the cells as a category, or as text if they have too many levels.

    Levels are sorted, and spellings that the rule does not tell apart are one level.
    """
    rule = parts[0].rule
    spellings = spellings_in(parts)
    if len(spellings) > 10 * MAX_LEVELS or len(comparable(spellings, rule).unique()) > MAX_LEVELS:
        present = np.concatenate([cells.present() for cells in parts])
        is_mostly_distinct = bool(len(spellings) > present.sum() / 2)
        return Column("text", np.where(present, 1.0, np.nan), is_mostly_distinct=is_mostly_distinct)
    written = [tidy(text) for text in spellings.to_pylist()]
    if all(re.fullmatch(r"-?\d+(\.0)?", text) for text in written):
        written = [text.removesuffix(".0") for text in written]
    missing = {rule.comparable(code): code for code in rule.missing}
    keys = list(map(rule.comparable, written))
    parts[0].matched |= {missing[key] for key in keys if key in missing}
    levels = {
        key: text
        for text, key in sorted(zip(written, keys, strict=True), reverse=True)
        if key not in missing and not re.fullmatch(_SPREADSHEET_ERROR, fold(text))
    }
    codes = {key: code for code, key in enumerate(sorted(levels, key=_natural_order))}
    lookup = pa.array([codes.get(key) for key in keys], pa.float64())
    values = [
        cells.spread(lookup.take(pc.index_in(cells.spellings, spellings)).to_numpy(zero_copy_only=False))
        for cells in parts
    ]
    return Column("category", np.concatenate(values), [levels[key] for key in codes])


def spellings_in(parts: list[Cells]) -> pa.Array:
    """Return the distinct spellings in all of a column's files, without missing ones."""
    return pa.concat_arrays([cells.spellings for cells in parts]).drop_null().unique()


def _natural_order(key: str) -> tuple[int, str]:
    return (len(key) if key.isdecimal() else 1000), key
