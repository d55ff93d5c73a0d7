"""How one column becomes features. It is settled on the whole cohort, without looking at labels."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from schemas.frozen import Frozen
from schemas.layout import Feature, Variable
from schemas.roles import Role
from sslr.arrays import Floats
from tasks.sources.parsing.columns import Column
from tasks.variables.summary import Summary

# With more dummies than this, a categorical control goes into the sparse block.
DENSE_DUMMIES = 32
POOLED = "(other)"


class Encoding(Frozen):
    """A number's feature or a category's dummies, then an indicator if some values are missing."""

    key: str
    variable: Variable
    mean: float | None = None
    """Stands in for a missing number. None for a category, and for a number that does not vary."""
    dummies: list[list[int]] = []
    """The level codes that set each dummy."""
    is_as_seen: bool = False
    """For a variable that needs follow-up: whether a patient who left gets 0, and pseudo-values beside it."""

    @property
    def features(self) -> list[Feature]:
        return self.variable.features

    @property
    def flags_missing(self) -> bool:
        return bool(self.features) and self.features[-1].marks_missing

    @property
    def is_sparse(self) -> bool:
        return self.variable.role is Role.CONTROL and len(self.dummies) > DENSE_DUMMIES

    @property
    def keeps_values(self) -> bool:
        """Whether its first feature is the column as it is, but for the missing values."""
        return self.mean is not None and not self.is_as_seen and not self.features[0].origin

    def dense(self, values: Floats) -> Iterator[Floats]:
        """Yield each feature's values."""
        if self.is_as_seen:
            values = np.nan_to_num(values)
        if self.mean is not None:
            if origin := self.features[0].origin:
                values = values - origin
            yield np.where(np.isnan(values), self.mean, values) if self.flags_missing else values
        for codes in self.dummies:
            yield np.isin(values, codes).astype(float)
        if self.flags_missing:
            yield np.isnan(values).astype(float)

    def positions(self, values: Floats) -> NDArray[np.int16]:
        """Tell which of a category's features is 1 for each patient; -1 for none."""
        highest = max(np.nanmax(values, initial=0), *map(max, self.dummies))
        lookup = np.full(int(highest) + 2, -1, np.int16)
        for position, codes in enumerate(self.dummies):
            lookup[codes] = position
        lookup[-1] = len(self.dummies)
        return lookup[np.nan_to_num(values, nan=-1).astype(np.intp)]


def one_hot(positions: NDArray[np.int16], width: int) -> sp.csr_array:
    """Make the sparse dummies for what `Encoding.positions` gives."""
    is_set = positions >= 0
    starts = np.concatenate([[0], np.cumsum(is_set)])
    return sp.csr_array((np.ones(starts[-1]), positions[is_set], starts), shape=(len(positions), width))


def level_counts(column: Column) -> NDArray[np.intp]:
    """Count the patients at each level of a category."""
    return np.bincount(column.values[~np.isnan(column.values)].astype(np.intp), minlength=len(column.levels))


def summary_of(column: Column) -> Summary:
    """Summarise a column that is at hand whole."""
    return Summary.of(column.values, len(column.levels))


def encode_number(key: str, variable: Variable, summary: Summary) -> Encoding:
    """Give a numeric variable its features. One that does not vary gets none but for its missing values."""
    flags_missing = 0 < summary.missing < summary.patients
    features, mean = [], None
    if summary.lowest < summary.highest:
        mean, is_flag = summary.total / summary.present, summary.is_binary
        features.append(Feature(name=variable.name, binary=is_flag and not flags_missing, is_flag=is_flag, filler=mean))
    if flags_missing:
        features.append(_missing(variable))
    return Encoding(key=key, variable=variable.model_copy(update={"features": features}), mean=mean)


def encode_exposure(key: str, variable: Variable, values: Floats) -> Encoding:
    """Encode a numeric exposure. Two codes in a row, such as 1 and 2, make two groups as 0 and 1 do."""
    summary = Summary.of(values)
    lowest = summary.lowest
    if lowest and summary.highest == lowest + 1 and lowest.is_integer() and Summary.of(values - lowest).is_binary:
        encoding = encode_number(key, variable, Summary.of(values - lowest))
        features = [each.model_copy(update={"origin": lowest}) for each in encoding.features]
        return encoding.model_copy(update={"variable": variable.model_copy(update={"features": features})})
    return encode_number(key, variable, summary)


def encode_category(
    key: str, variable: Variable, levels: list[str], summary: Summary, reference: int, min_count: int
) -> Encoding:
    """Give each level but the reference a dummy. Levels too rare to be named share one, after the others."""
    counts = summary.level_counts
    others = [code for code in np.flatnonzero(counts).tolist() if code != reference]
    named = [code for code in others if counts[code] >= min_count]
    rare = [code for code in others if counts[code] < min_count]
    dummies = [[code] for code in named]
    features = [Feature(name=f"{variable.name} = {levels[code]}", binary=True, level=levels[code]) for code in named]
    if rare:
        dummies.append(rare)
        features.append(Feature(name=f"{variable.name} = {POOLED}", binary=True))
    if 0 < summary.missing < summary.patients:
        features.append(_missing(variable))
    return Encoding(key=key, variable=variable.model_copy(update={"features": features}), dummies=dummies)


def _missing(variable: Variable) -> Feature:
    return Feature(name=f"{variable.name} (missing)", binary=True, marks_missing=True)
