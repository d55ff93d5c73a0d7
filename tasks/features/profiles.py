"""Sums every feature within the exposures' groups as each shard is written, for the report's Table 1."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from schemas.dataset import GroupProfile
from schemas.layout import Feature
from schemas.roles import Role
from sslr.arrays import Floats, Mask
from tasks.variables.encoding import Encoding
from tasks.variables.recipe import Recipe


@dataclass(frozen=True)
class Sums:
    """Weighted sums of the features and of their squares, with a row for each row of weights.

    Amounts are summed about their first value, which keeps the digits of a timestamp.
    """

    weights: Floats
    squared_weights: Floats
    origins: Floats
    sums: Floats
    squares: Floats

    def merge(self, other: "Sums") -> "Sums":
        """Add a later shard's sums, moved to these origins."""
        gap, weights = other.origins - self.origins, other.weights[:, None]
        return Sums(
            weights=self.weights + other.weights,
            squared_weights=self.squared_weights + other.squared_weights,
            origins=self.origins,
            sums=self.sums + other.sums + weights * gap,
            squares=self.squares + other.squares + 2 * gap * other.sums + weights * gap**2,
        )


class RunningSums:
    """Takes one shard's columns in their order."""

    def __init__(self, weights: Floats, is_amount: Mask) -> None:
        self._weights, self._is_amount, self._added = weights, is_amount, 0
        self._origins: list[Floats] = [np.empty(0)]
        self._totals: list[Floats] = [np.empty((2, len(weights), 0))]

    def add_dense(self, columns: Floats) -> None:
        """Sum some columns, each of which is a row of this array. It is overwritten."""
        origins = columns[:, 0] * self._is_amount[self._added : self._added + len(columns)]
        self._added += len(columns)
        columns -= origins[:, None]
        # Not BLAS, which would start its threads for every few columns.
        sums = np.einsum("gi,ci->gc", self._weights, columns)
        squares = np.einsum("gi,ci->gc", self._weights, np.square(columns, out=columns))
        self._origins.append(origins)
        self._totals.append(np.array([sums, squares]))

    def add_sparse(self, columns: sp.csr_array) -> None:
        """Sum the sparse columns."""
        squared = sp.csr_array((columns.data**2, columns.indices, columns.indptr), shape=columns.shape)
        self._origins.append(np.zeros(columns.shape[1]))
        self._totals.append(np.array([self._weights @ columns, self._weights @ squared]))

    def finished(self) -> Sums:
        """Return the shard's sums."""
        sums, squares = np.concatenate(self._totals, axis=2)
        weights, squared_weights = self._weights.sum(axis=1), np.square(self._weights).sum(axis=1)
        return Sums(weights, squared_weights, np.concatenate(self._origins), sums, squares)


@dataclass(frozen=True)
class _Group:
    source: str
    exposure: str | None
    members: int
    """The row of weights that is 1 for its patients."""
    centred: int | None = None
    """For a numeric exposure, the row of its values less their mean, which turns sums into covariances."""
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

    def profiles(self, total: Sums) -> Iterator[GroupProfile]:
        """Turn all shards' sums into each group's means and standard deviations."""
        for group in self._groups():
            patients = round(total.weights[group.members])
            means = total.sums[group.members] / max(patients, 1)
            sds = np.sqrt(np.maximum(total.squares[group.members] / max(patients, 1) - means**2, 0))
            correlations = np.empty(0)
            if group.centred is not None:
                # What rounding left of the exposure's mean.
                offset = total.weights[group.centred] / patients
                covariances = total.sums[group.centred] / patients - offset * means
                spread = np.sqrt(total.squared_weights[group.centred] / patients - offset**2)
                correlations = covariances / spread / np.where(sds > 0, sds, np.inf)
            yield GroupProfile(
                source=group.source,
                exposure=group.exposure,
                is_reference=group.is_reference,
                patients=patients,
                means=(total.origins + means).tolist(),
                sds=sds.tolist(),
                correlations=correlations.tolist(),
            )

    def _groups(self) -> Iterator[_Group]:
        """Yield the groups, with their rows among those that `_weights` makes."""
        row = 0
        for encoding, rare_levels in self._exposures:
            source = encoding.variable.name
            if not encoding.features[0].binary:
                yield _Group(source, encoding.features[0].name, members=row, centred=row + 1)
                row += 2
                continue
            for name in [*(feature.name for feature in encoding.features), *(None for _ in rare_levels)]:
                yield _Group(source, name, members=row)
                row += 1
            yield _Group(source, None, members=row, is_reference=True)
            row += 1


def _weights(exposure: Encoding, rare_levels: list[Encoding], values: Floats) -> list[Floats]:
    columns = list(exposure.dense(values))
    if not exposure.features[0].binary:
        return [np.ones(len(values)), columns[0] - (exposure.mean or 0)]
    for rare in rare_levels:
        columns += rare.dense(values)
    return [*columns, 1 - np.sum(columns, axis=0)]
