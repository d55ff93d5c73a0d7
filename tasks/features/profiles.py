"""Sums every feature within the exposures' groups as each shard is written, for the report's Table 1."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from schemas.dataset import GroupProfile
from schemas.layout import Feature, PlacedFeature
from schemas.roles import Role
from sslr.arrays import Floats, Mask
from tasks.variables.encoding import Encoding
from tasks.variables.recipe import Recipe
from tasks.variables.recorded import columns_of_gaps, recorded_in


@dataclass(frozen=True)
class Sums:
    """Weighted sums of the features and of their squares, with a row for each row of weights.

    Amounts are summed about their first value, which keeps the digits of a timestamp.
    """

    weights: Floats
    origins: Floats
    sums: Floats
    squares: Floats
    entries: Floats
    """The weights of the patients who have an entry in each sparse column. 0 for the dense ones."""

    def merge(self, other: "Sums") -> "Sums":
        """Add a later shard's sums, moved to these origins."""
        gap, weights = other.origins - self.origins, other.weights[:, None]
        return Sums(
            weights=self.weights + other.weights,
            origins=self.origins,
            sums=self.sums + other.sums + weights * gap,
            squares=self.squares + other.squares + 2 * gap * other.sums + weights * gap**2,
            entries=self.entries + other.entries,
        )


class RunningSums:
    """Takes one shard's columns in their order."""

    def __init__(self, weights: Floats, is_amount: Mask) -> None:
        self._weights, self._is_amount, self._added = weights, is_amount, 0
        self._origins: list[Floats] = [np.empty(0)]
        self._totals: list[Floats] = [np.empty((3, len(weights), 0))]

    def add_dense(self, columns: Floats) -> None:
        """Sum some columns, each of which is a row of this array. It is overwritten."""
        origins = columns[:, 0] * self._is_amount[self._added : self._added + len(columns)]
        self._added += len(columns)
        columns -= origins[:, None]
        sums = self._weights @ columns.T
        squares = self._weights @ np.square(columns, out=columns).T
        self._origins.append(origins)
        self._totals.append(np.array([sums, squares, np.zeros_like(sums)]))

    def add_sparse(self, columns: sp.csr_array) -> None:
        """Sum the sparse columns."""
        totals = [
            self._weights @ sp.csr_array((data, columns.indices, columns.indptr), shape=columns.shape)
            for data in (columns.data, columns.data**2, np.ones(len(columns.data)))
        ]
        self._origins.append(np.zeros(columns.shape[1]))
        self._totals.append(np.array(totals))

    def finished(self) -> Sums:
        """Return the shard's sums."""
        return Sums(self._weights.sum(axis=1), np.concatenate(self._origins), *np.concatenate(self._totals, axis=2))


@dataclass(frozen=True)
class _Group:
    source: str
    exposure: str | None
    rows: slice
    """Of the weights: one that is 1 for its patients, and for a numeric exposure its centred values and squares."""
    is_reference: bool = False


class Profiler:
    """The exposures' groups, which the recipe settles."""

    def __init__(self, recipe: Recipe, dense_features: list[Feature]) -> None:
        self._is_amount = np.array([not feature.binary for feature in dense_features], bool)
        self._exposures = [
            (encoding, [rare for rare in recipe.in_role(Role.CONTROL) if rare.key == encoding.key])
            for encoding in recipe.in_role(Role.EXPOSURE)
        ]

    def start(self, values_of: Callable[[str], Floats], patients: int) -> RunningSums:
        """Begin the sums of a shard, whose patients have these values."""
        rows = [row for encoding, rare in self._exposures for row in _weights(encoding, rare, values_of(encoding.key))]
        return RunningSums(np.array(rows).reshape(len(rows), patients), self._is_amount)

    def profiles(self, total: Sums, features: list[PlacedFeature]) -> Iterator[GroupProfile]:
        """Turn all shards' sums into each group's means and standard deviations."""
        absent = np.zeros_like(total.sums)
        for column, gaps in columns_of_gaps(features).items():
            absent[:, column] = total.sums[:, gaps]
        is_event_value = np.array([each.feature.is_event_value for each in features], bool)
        absent[:, is_event_value] = (total.weights[:, None] - total.entries)[:, is_event_value]
        for group in self._groups():
            weights, sums, squares = total.weights[group.rows], total.sums[group.rows], total.squares[group.rows]
            patients = round(weights[0])
            means = sums[0] / max(patients, 1)
            slopes = np.empty(0)
            if len(weights) > 1:
                slopes = (sums[1] - weights[1] * means) / (weights[2] - weights[1] ** 2 / patients)
            own_absent = absent[group.rows]
            yield GroupProfile(
                source=group.source,
                exposure=group.exposure,
                is_reference=group.is_reference,
                patients=patients,
                means=(total.origins + means).tolist(),
                sds=np.sqrt(np.maximum(squares[0] / max(patients, 1) - means**2, 0)).tolist(),
                slopes=slopes.tolist(),
                recorded=recorded_in(features, total.origins, sums, squares, weights[:, None] - own_absent, own_absent),
            )

    def _groups(self) -> Iterator[_Group]:
        """Yield the groups, with their rows among those that `_weights` makes."""
        row = 0
        for encoding, rare_levels in self._exposures:
            source = encoding.variable.name
            if not encoding.features[0].binary:
                yield _Group(source, encoding.features[0].name, slice(row, row + 3))
                row += 3
                continue
            for name in [*(feature.name for feature in encoding.features), *(None for _ in rare_levels)]:
                yield _Group(source, name, slice(row, row + 1))
                row += 1
            yield _Group(source, None, slice(row, row + 1), is_reference=True)
            row += 1


def _weights(exposure: Encoding, rare_levels: list[Encoding], values: Floats) -> list[Floats]:
    columns = list(exposure.dense(values))
    if not exposure.features[0].binary:
        centred = columns[0] - (exposure.mean or 0)
        return [np.ones(len(values)), centred, centred**2]
    for rare in rare_levels:
        columns += rare.dense(values)
    return [*columns, 1 - np.sum(columns, axis=0)]
