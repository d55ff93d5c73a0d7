"""Sums every feature within the exposures' groups while the shards are written, for the report's Table 1."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from schemas.dataset import GroupProfile
from schemas.layout import Feature
from schemas.roles import Role
from sslr.arrays import Floats
from tasks.variables.encoding import Encoding
from tasks.variables.recipe import Recipe


@dataclass(frozen=True)
class _Group:
    source: str
    exposure: str | None
    members: int
    """The row of weights that is 1 for its patients."""
    scores: int | None = None
    """For a numeric exposure, the row of its standard scores, which turns sums into covariances."""
    is_reference: bool = False


class Profiler:
    def __init__(self, recipe: Recipe, values_of: Callable[[str], Floats], patients: int) -> None:
        self._groups: list[_Group] = []
        rows: list[Floats] = []
        for encoding in recipe.in_role(Role.EXPOSURE):
            rare_levels = [other for other in recipe.in_role(Role.CONTROL) if other.key == encoding.key]
            rows += self._add_groups(encoding, rare_levels, values_of(encoding.key), first_row=len(rows))
        self._weights = np.array(rows).reshape(len(rows), patients)
        self._origins: list[float] = []
        self._dense: list[Floats] = []
        self._sparse: Floats | None = None

    def _add_groups(
        self, encoding: Encoding, rare_levels: list[Encoding], values: Floats, first_row: int
    ) -> list[Floats]:
        """Add one exposure's groups, and return their rows of weights."""
        source, columns = encoding.variable.name, list(encoding.dense(values))
        if not encoding.features[0].binary:
            self._groups.append(_Group(source, encoding.features[0].name, members=first_row, scores=first_row + 1))
            centred = columns[0] - columns[0].mean()
            return [np.ones(len(centred)), centred / centred.std()]
        names: list[str | None] = [feature.name for feature in encoding.features]
        for rare in rare_levels:
            columns += rare.dense(values)
            names.append(None)
        self._groups += [_Group(source, name, members=first_row + at) for at, name in enumerate(names)]
        self._groups.append(_Group(source, None, members=first_row + len(names), is_reference=True))
        return [*columns, 1 - np.sum(columns, axis=0)]

    def passing(self, columns: Iterable[Floats], features: list[Feature]) -> Iterator[Floats]:
        """Yield the same dense columns, and sum each on its way."""
        for column, feature in zip(columns, features, strict=True):
            self._add_column(column, feature.binary)
            yield column

    def _add_column(self, values: Floats, binary: bool) -> None:
        # Amounts are summed about their first value, which keeps the digits of a timestamp.
        self._origins.append(0.0 if binary else float(values[0]))
        shifted = values if binary else values - values[0]
        # Not BLAS, which would start its threads for every column.
        sums = np.einsum("gi,i->g", self._weights, shifted)
        squares = sums if binary else np.einsum("gi,i->g", self._weights, shifted**2)
        self._dense.append(np.array([sums, squares]))

    def add_sparse(self, block: slice, columns: sp.csr_array) -> None:
        """Sum the sparse columns of one block of patients."""
        totals = np.array([self._weights[:, block] @ columns, self._weights[:, block] @ columns.power(2)])
        self._sparse = totals if self._sparse is None else self._sparse + totals

    def profiles(self) -> Iterator[GroupProfile]:
        """Turn the sums into each group's means and standard deviations."""
        totals = np.stack(self._dense, axis=2)
        if self._sparse is not None:
            totals = np.concatenate([totals, self._sparse], axis=2)
        sums, squares = totals
        origins = np.pad(self._origins, (0, sums.shape[1] - len(self._origins)))
        for group in self._groups:
            patients = round(self._weights[group.members].sum())
            means = sums[group.members] / max(patients, 1)
            sds = np.sqrt(np.maximum(squares[group.members] / max(patients, 1) - means**2, 0))
            correlations = np.empty(0)
            if group.scores is not None:
                correlations = sums[group.scores] / patients / np.where(sds > 0, sds, np.inf)
            yield GroupProfile(
                source=group.source,
                exposure=group.exposure,
                is_reference=group.is_reference,
                patients=patients,
                means=(origins + means).tolist(),
                sds=sds.tolist(),
                correlations=correlations.tolist(),
            )
