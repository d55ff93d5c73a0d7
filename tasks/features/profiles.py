"""Sums every feature within the exposures' groups while the shards are written, for the report's Table 1."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import scipy.sparse as sp

from schemas.dataset import Feature, GroupProfile
from sslr.arrays import Floats
from tasks.variables.encoding import Encoding


class Profiler:
    def __init__(self, exposures: list[Encoding], others: list[Encoding], values_of: Callable[[str], Floats]) -> None:
        """`others` may hold an exposure's levels that are too rare to name."""
        self._groups: list[tuple[str, str | None, bool]] = []
        self._numeric: list[int] = []
        rows: list[Floats] = []
        for encoding in exposures:
            columns = list(encoding.dense(values_of(encoding.key)))
            names: list[str | None] = [feature.name for feature in encoding.features]
            if not encoding.features[0].binary:
                self._numeric.append(len(rows))
                centred = columns[0] - columns[0].mean()
                # A second row, of standard scores, turns the sums into covariances.
                rows += [np.ones(len(centred)), centred / centred.std()]
                self._groups += [(encoding.name, names[0], False)] * 2
                continue
            rare = [
                column for other in others if other.key == encoding.key for column in other.dense(values_of(other.key))
            ]
            rows += [*columns, *rare, 1 - np.sum(columns + rare, axis=0)]
            self._groups += [(encoding.name, name, False) for name in names + [None] * len(rare)]
            self._groups.append((encoding.name, None, True))
        self._members = np.array(rows)
        self._origins: list[float] = []
        self._dense: list[Floats] = []
        self._sparse: Floats | int = 0

    def passing(self, columns: Iterable[Floats], features: list[Feature]) -> Iterator[Floats]:
        """The same columns, each summed on its way."""
        for column, feature in zip(columns, features, strict=True):
            self._add_column(column, feature.binary)
            yield column

    def _add_column(self, values: Floats, binary: bool) -> None:
        """Amounts are summed about their first value, which keeps the digits of a timestamp."""
        self._origins.append(0.0 if binary else float(values[0]))
        shifted = values if binary else values - values[0]
        # Not BLAS, which would start its threads for every column.
        sums = np.einsum("gi,i->g", self._members, shifted)
        self._dense.append(np.array([sums, sums if binary else np.einsum("gi,i->g", self._members, shifted**2)]))

    def add_sparse(self, block: slice, columns: sp.csr_array) -> None:
        self._sparse += np.array([self._members[:, block] @ columns, self._members[:, block] @ columns.power(2)])

    def profiles(self) -> Iterator[GroupProfile]:
        totals = np.stack(self._dense, axis=2)
        if not isinstance(self._sparse, int):
            totals = np.concatenate([totals, self._sparse], axis=2)
        origins = np.pad(self._origins, (0, totals.shape[2] - len(self._origins)))
        for at, (source, exposure, is_reference) in enumerate(self._groups):
            if at - 1 in self._numeric:
                continue
            count = max(float(self._members[at].sum()), 1.0)
            means = totals[0, at] / count
            sds = np.sqrt(np.maximum(totals[1, at] / count - means**2, 0))
            correlations = (
                totals[0, at + 1] / count / np.where(sds > 0, sds, np.inf) if at in self._numeric else np.empty(0)
            )
            yield GroupProfile(
                source=source,
                exposure=exposure,
                is_reference=is_reference,
                patients=round(self._members[at].sum()),
                means=(origins + means).tolist(),
                sds=sds.tolist(),
                correlations=correlations.tolist(),
            )
