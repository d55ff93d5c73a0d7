"""How one column becomes features. It is settled on the whole cohort, without looking at labels."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from schemas.dataset import Feature, Frozen
from sslr.arrays import Floats
from tasks.sources.parsing.columns import Column

# With more dummies than this, a category goes into the sparse block.
DENSE_DUMMIES = 32
POOLED = "(other)"


class Encoding(Frozen):
    """A number's feature or a category's dummies, then an indicator if some values are missing."""

    key: str
    name: str
    features: list[Feature]
    mean: float | None = None
    """Stands in for a missing number. None for a category, and for a number that does not vary."""
    dummies: list[list[int]] = []
    """The level codes that set each dummy."""
    flags_missing: bool = False

    @property
    def is_sparse(self) -> bool:
        return len(self.dummies) > DENSE_DUMMIES

    def dense(self, values: Floats) -> Iterator[Floats]:
        if self.mean is not None:
            yield np.where(np.isnan(values), self.mean, values) if self.flags_missing else values
        for codes in self.dummies:
            yield np.isin(values, codes).astype(float)
        if self.flags_missing:
            yield np.isnan(values).astype(float)

    def positions(self, values: Floats) -> NDArray[np.int16]:
        """Which of a category's features is 1 for each patient; -1 for none."""
        lookup = np.full(int(np.nanmax(values)) + 2, -1, np.int16)
        for position, codes in enumerate(self.dummies):
            lookup[codes] = position
        lookup[-1] = len(self.dummies)
        return lookup[np.nan_to_num(values, nan=-1).astype(np.intp)]


def one_hot(positions: NDArray[np.int16], width: int) -> sp.csr_array:
    is_set = positions >= 0
    starts = np.concatenate([[0], np.cumsum(is_set)])
    return sp.csr_array((np.ones(starts[-1]), positions[is_set], starts), shape=(len(positions), width))


def level_counts(column: Column) -> NDArray[np.intp]:
    return np.bincount(column.values[~np.isnan(column.values)].astype(np.intp), minlength=len(column.levels))


def encode_number(key: str, name: str, values: Floats) -> Encoding:
    missing = np.isnan(values)
    flags_missing = bool(missing.any() and not missing.all())
    present = values[~missing] if missing.any() else values
    features, mean = [], None
    if len(present) and (lowest := present.min()) < (highest := present.max()):
        is_binary = (lowest, highest, flags_missing) == (0, 1, False) and bool(np.isin(present, (0, 1)).all())
        features, mean = [Feature(name=name, source=name, binary=is_binary)], float(present.mean())
    features += [_missing(name)] * flags_missing
    return Encoding(key=key, name=name, features=features, mean=mean, flags_missing=flags_missing)


def encode_category(key: str, name: str, column: Column, reference: int, min_count: int) -> Encoding:
    """Levels too rare to be named share one dummy, which comes after the others."""
    counts = level_counts(column)
    others = [code for code in np.flatnonzero(counts).tolist() if code != reference]
    named = [code for code in others if counts[code] >= min_count]
    rare = [code for code in others if counts[code] < min_count]
    levels = [column.levels[code] for code in named] + [POOLED] * bool(rare)
    features = [Feature(name=f"{name} = {level}", source=name, binary=True) for level in levels]
    flags_missing = bool(0 < counts.sum() < len(column.values))
    return Encoding(
        key=key,
        name=name,
        features=features + [_missing(name)] * flags_missing,
        dummies=[[code] for code in named] + [rare] * bool(rare),
        flags_missing=flags_missing,
    )


def _missing(name: str) -> Feature:
    return Feature(name=f"{name} (missing)", source=name, binary=True)
