"""Finds codes for "unknown" that pass for amounts or dates, and lone values that dominate a column."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from sslr.arrays import Floats

SAMPLE_SIZE = 20_000
EXACT_AT_EACH_END = 6
_FEWEST_SAMPLED = 100
_PILE = 3
_MOST_CODES = 4
_MANY_VALUES = 20
# 99, 998, 7777, 999.9, -99 and the like.
_LONG_CODE = re.compile(r"-?(9+[5-9]|77+|88+|666+|555+5|11+11)(\.[6-9]+)?|-?9\.9+|-100+")
_SHORT_CODES = {*range(-9, 1), 7, 8, 9}
_PLACEHOLDER_DATES = np.array(
    [
        *("1753-01-01", "1800-01-01", "1840-12-31", "1858-11-17", "1899-12-30", "1899-12-31", "1900-01-01"),
        *("1901-01-01", "1904-01-01", "1960-01-01", "1969-12-31", "1970-01-01", "2049-12-31", "2079-06-06"),
        *("2099-01-01", "2099-12-31", "2100-01-01", "2999-12-31"),
    ],
    "datetime64[D]",
).astype(float)
# Before 1753 and after 2999.
_EARLIEST_DAY, _LATEST_DAY = -79_257, 376_199


@dataclass(frozen=True)
class ValueCounts:
    """A column's distinct values in order, and about how often each occurs."""

    values: Floats
    counts: Floats

    @staticmethod
    def of(values: Floats) -> "ValueCounts":
        """Count a column's finite values. A long column is sampled, but for its few most extreme values."""
        return ValueSample.of(values, sampling_step(len(values))).counts()

    @classmethod
    def of_sample(cls, sample: Floats, step: int, exact: Floats) -> Self:
        """Count each value of `sample` as `step` rows, and each of `exact` as one."""
        values = np.concatenate([sample, np.sort(exact)])
        counts = np.repeat([float(step), 1.0], [len(sample), len(exact)])
        # A stable sort merges runs that are in order already, in one pass.
        order = np.argsort(values, kind="stable")
        values, counts = values[order], counts[order]
        is_new = np.diff(values, prepend=-np.inf) > 0
        if is_new.all():
            return cls(values, counts)
        return cls(values[is_new], np.add.reduceat(counts, np.flatnonzero(is_new)))

    def without(self, values: Floats) -> "ValueCounts":
        """Leave out these values and their counts."""
        if not len(values):
            return self
        kept = ~np.isin(self.values, values)
        return ValueCounts(self.values[kept], self.counts[kept])

    def mirrored(self) -> "ValueCounts":
        """Negate the values, so that a search of the upper end serves the lower one too."""
        return ValueCounts(-self.values[::-1], self.counts[::-1])

    def quantiles(self, *shares: float) -> Floats:
        """Find the first value at which each share of the rows is reached."""
        return self.values[np.searchsorted(np.cumsum(self.counts), np.array(shares) * self.counts.sum())]

    @property
    def span(self) -> float:
        return float(self.values[-1] - self.values[0])

    @property
    def is_binary(self) -> bool:
        return self.values.tolist() == [0, 1]


def sampling_step(patients: int) -> int:
    """Return how far apart the sampled rows of a column are."""
    return patients // SAMPLE_SIZE + 1


@dataclass(frozen=True, repr=False)
class ValueSample:
    """An even sample of a column's finite values, and all those beyond its ends. Those of blocks can be merged."""

    step: int
    sample: Floats
    ends: Floats
    """Every finite value, if the sample is too small to have ends."""

    @staticmethod
    def of(values: Floats, step: int, start: int = 0) -> "ValueSample":
        """Sample a block that begins at the position `start` of its column."""
        every = values[-start % step :: step]
        sample = every[np.isfinite(every)]
        if step == 1 or len(sample) < _FEWEST_SAMPLED:
            return ValueSample(step, sample, values[np.isfinite(values)])
        low, high = _ends_of(np.sort(sample))
        ends = values[(values < low) | (values > high)]
        return ValueSample(step, sample, ends[np.isfinite(ends)])

    @staticmethod
    def merged(blocks: list["ValueSample"]) -> "ValueSample":
        """Merge a column's blocks. The ends of the whole lie beyond those of each block, so none is lost."""
        samples, ends = zip(*((block.sample, block.ends) for block in blocks), strict=True)
        return ValueSample(blocks[0].step, np.concatenate(samples), np.concatenate(ends))

    @property
    def is_complete(self) -> bool:
        """Whether `ends` holds every finite value."""
        return self.step == 1 or len(self.sample) < _FEWEST_SAMPLED

    @property
    def typical(self) -> Floats:
        """Values that stand for the column evenly."""
        return self.ends if self.is_complete else self.sample

    def counts(self) -> ValueCounts:
        """Count the values, exactly at the ends and by the sample between them."""
        if self.is_complete:
            return ValueCounts.of_sample(np.empty(0), 1, self.ends)
        sample = np.sort(self.sample)
        low, high = _ends_of(sample)
        beyond = self.ends[(self.ends < low) | (self.ends > high)]
        return ValueCounts.of_sample(sample[(sample >= low) & (sample <= high)], self.step, beyond)


def _ends_of(ordered: Floats) -> tuple[float, float]:
    return ordered[EXACT_AT_EACH_END - 1], ordered[-EXACT_AT_EACH_END]


@dataclass
class Suspects:
    codes: list[float] = field(default_factory=list)
    """Values that look like codes. They are nobody's true value, so a message may name them."""
    piles: list[float] = field(default_factory=list)
    outliers: list[float] = field(default_factory=list)


def suspects_among_numbers(seen: ValueCounts, is_central: bool) -> Suspects:
    """Find the codes, piles and outliers in a column of numbers.

    A central column is the outcome or an exposure, where even a likely scale of -1, 0 and 1 is worth a question.
    """
    found = _at_the_ends(seen, _is_long_code, is_central)
    rest = seen.without(np.array(found.codes + found.piles))
    for search in (
        lambda t: _negative_codes(t, is_central),
        _short_codes,
        _zeros,
        lambda t: _spikes(t, _is_long_code, neighbours=8),
    ):
        if len(rest.values) <= 2:
            break
        if codes := search(rest):
            found.codes += codes
            rest = rest.without(np.array(codes))
    found.outliers = _outliers(rest)
    return found


def suspects_among_dates(seen: ValueCounts) -> Suspects:
    """Find the placeholders, piles and outliers in a column of dates, given as days since 1970."""
    far = [day for day in (*seen.values[:_MOST_CODES], *seen.values[-_MOST_CODES:]) if _is_far_placeholder(day)]
    seen = seen.without(np.array(far))
    found = _at_the_ends(seen, _is_placeholder, is_central=False)
    found.codes += set(far)
    rest = seen.without(np.array(found.codes + found.piles))
    found.codes += _spikes(rest, _is_placeholder, len(rest.values))
    found.outliers = _outliers(rest)
    return found


def spelled(code: float, is_date: bool) -> str:
    """Write a code as a message names it: a number, a date, or "infinity"."""
    if not is_date:
        return f"{code:.12g}"
    return str(np.datetime64(int(code), "D")) if abs(code) < 1e7 else "infinity"


def _is_long_code(value: float) -> bool:
    return bool(_LONG_CODE.fullmatch(f"{value:.12g}"))


def _is_placeholder(day: float) -> bool:
    return day in _PLACEHOLDER_DATES


def _is_far_placeholder(day: float) -> bool:
    is_far = not _EARLIEST_DAY <= day < _LATEST_DAY
    return is_far and bool(re.search(r"-(01-01|12-3[01]|09-09|10-14)$|infinity", spelled(day, is_date=True)))


def _at_the_ends(seen: ValueCounts, is_code: Callable[[float], bool], is_central: bool) -> Suspects:
    """Find the codes and piles that lie apart at either end.

    The upper end comes twice, since a code at the lower end widens the range that it is held against.
    """
    found = Suspects()
    for sign in (1, -1, 1):
        rest = seen.without(np.array(found.codes + found.piles))
        for value in _detached(rest if sign > 0 else rest.mirrored(), sign, is_code, is_central):
            if is_code(value):
                found.codes.append(value)
            else:
                found.piles.append(value)
    return found


def _detached(seen: ValueCounts, sign: int, is_code: Callable[[float], bool], is_central: bool) -> list[float]:
    """Return the few highest values, if a gap parts them from the rest. For codes, a smaller gap will do."""
    for size in range(min(_MOST_CODES, len(seen.values) - 2), 0, -1):
        rest = ValueCounts(seen.values[:-size], seen.counts[:-size])
        top = (sign * seen.values[-size:]).tolist()
        counts = seen.counts[-size:]
        gap = seen.values[-size] - rest.values[-1]
        if all(map(is_code, top)):
            is_pile = counts.max() >= _PILE and gap > 3 * np.diff(rest.values[-6:]).mean()
            is_far = gap > rest.span / (4 if min(map(abs, top)) > 500 else 1)
            if is_pile or is_far:
                return top
            continue
        is_a_scale = len(rest.values) < _MANY_VALUES / 2 and not (is_central and rest.is_binary and top[0] > 0)
        is_pile = counts.min() >= _PILE and counts.sum() < rest.counts.sum() and gap > 2 * rest.span
        if is_pile and not is_a_scale and not set(top) & _SHORT_CODES:
            return top
    return []


def _negative_codes(seen: ValueCounts, is_central: bool) -> list[float]:
    """Find a few negative whole numbers in a column that has no others."""
    is_negative = seen.values < 0
    codes = seen.values[is_negative]
    count = seen.counts[is_negative].sum()
    rest = ValueCounts(seen.values[~is_negative], seen.counts[~is_negative])
    if not 0 < len(codes) <= _MOST_CODES or len(rest.values) < 2:
        return []
    if not all(code in range(-9, 0) or _is_long_code(code) for code in codes.tolist()):
        return []
    is_pile = count >= _PILE or rest.values[0] - codes[-1] > rest.span / 2
    is_one_scale = not (rest.values % 1).any() and rest.values[0] - codes[0] <= len(codes) + 1
    is_balanced = np.isin(-codes, rest.values).all() and rest.values[-1] <= -codes[0] + 1
    if is_one_scale and rest.is_binary and len(codes) == 1:
        is_pile = is_central or count < rest.counts[1] / 2
    elif is_balanced or (is_one_scale and len(codes) > 1 and count > rest.counts[0]):
        is_pile = False
    return codes.tolist() if is_pile else []


def _short_codes(seen: ValueCounts) -> list[float]:
    """Find 7, 8 or 9, apart from a scale that ends below them."""
    is_code = np.isin(seen.values, (7, 8, 9))
    scale, counts = seen.values[~is_code], seen.counts[~is_code]
    if not is_code.any() or len(scale) < 2 or scale[0] not in (0, 1) or scale[-1] > 6 or (np.diff(scale) != 1).any():
        return []
    gap = seen.values[is_code][0] - scale[-1]
    count = seen.counts[is_code].max()
    is_apart = (gap > 1 and min(count, counts[-1]) >= 5) or (gap > 3 and count >= _PILE) or gap > 3 * np.ptp(scale)
    return seen.values[is_code].tolist() if is_apart else []


def _zeros(seen: ValueCounts) -> list[float]:
    """Find a pile of zeros in a measurement whose other values are gathered far from 0, such as a weight."""
    rest = ValueCounts(seen.values[1:], seen.counts[1:])
    if seen.values[0] != 0 or len(rest.values) < _MANY_VALUES or not _PILE <= seen.counts[0] < rest.counts.sum():
        return []
    low, middle, high = rest.quantiles(0.16, 0.5, 0.84)
    is_apart = rest.values[0] > max(3 * np.diff(rest.values[:6]).mean(), middle / 5)
    return [0.0] if is_apart and middle > 1.5 * (high - low) else []


def _spikes(seen: ValueCounts, is_code: Callable[[float], bool], neighbours: int) -> list[float]:
    """Find codes among the true values, which are far more common than those around them."""
    if len(seen.values) < _MANY_VALUES:
        return []
    common = np.flatnonzero(seen.counts >= 10 * seen.counts.min())
    commonest = common[np.argsort(-seen.counts[common])[:_MANY_VALUES]]
    codes = [at for at in commonest.tolist() if is_code(seen.values[at])]
    others = seen.counts.copy()
    others[codes] = 0
    around = {at: others[max(at - neighbours, 0) : at + neighbours + 1].max() for at in codes}
    return [float(seen.values[at]) for at in codes if seen.counts[at] >= 4 * around[at] + 6]


def _outliers(seen: ValueCounts) -> list[float]:
    """Find a few values that hold most of the variance, and lie far beyond the next. A long tail has no such gap."""
    total = seen.counts.sum()
    if total < _MANY_VALUES or len(seen.values) < 3:
        return []
    low, middle, high = seen.quantiles(0.16, 0.5, 0.84)
    distances = np.abs(seen.values - middle)
    # Past either kind of gap, all values lie within a quarter of the farthest. So most columns need no sort.
    if seen.counts[4 * distances >= distances.max()].sum() > max(_PILE, total / 50):
        return []
    order = np.argsort(-distances)
    distances, counts = distances[order], seen.counts[order]
    squares = np.cumsum(counts * (distances / distances[0]) ** 2)
    share = squares[:-1] / squares[-1]
    rows = np.cumsum(counts)[:-1]
    far, following = distances[:-1], distances[1:]
    are_few = (rows <= max(_PILE, total / 50)) & (counts[distances > 0].sum() - rows >= 10)
    in_any_column = (far > 10 * following) & (share > 0.5)
    # Where all the others are gathered as in a bell, a smaller gap is as telling.
    is_bell = high - middle < 1.5 * (middle - low) and total >= 50
    in_a_bell = is_bell & (following < 2.5 * (high - low)) & (far > 4 * following) & (share > 0.2)
    found = np.flatnonzero(are_few & (in_any_column | in_a_bell))
    return seen.values[order[: found[-1] + 1]].tolist() if len(found) else []
