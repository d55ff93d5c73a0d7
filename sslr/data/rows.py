"""A block of patients, the unit in which rows are stored, moved and reduced."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sslr.arrays import Floats, Ints, Keys, Mask


@dataclass(frozen=True)
class Rows:
    """Exposures and controls of some patients, with no missing value.

    The columns are those of `dense`, which start with the exposures, followed by those of `sparse`.
    `keys` identify rows and decide their folds. `clusters` are equal for rows that are not independent.
    """

    dense: Floats
    sparse: sp.csr_array | None
    keys: Keys
    clusters: Keys | None = None
    folds: Ints | None = None
    """Each row's fold for cross-fitting, where those have been assigned, as in a shard."""

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def width(self) -> int:
        return self.dense.shape[1] + (0 if self.sparse is None else self.sparse.shape[1])

    @property
    def split_keys(self) -> Keys:
        """What a split must keep together."""
        return self.keys if self.clusters is None else self.clusters

    def in_folds(self, folds: Sequence[int]) -> Mask:
        """Mark the rows of these folds, which must have been assigned."""
        assert self.folds is not None
        return np.isin(self.folds, folds)

    def take(self, chosen: Ints | Mask) -> "Rows":
        """Copy the rows that are chosen by position or by a mask."""
        by_column = self.dense.flags.f_contiguous and np.asarray(chosen).dtype != bool
        return Rows(
            self.dense.T.take(chosen, axis=1).T if by_column else self.dense[chosen],
            None if self.sparse is None else self.sparse[chosen],
            self.keys[chosen],
            None if self.clusters is None else self.clusters[chosen],
            None if self.folds is None else self.folds[chosen],
        )

    def to_array(self) -> Floats:
        """Return all columns as one dense array. With no sparse columns it is `dense` itself, and no copy."""
        return self.dense if self.sparse is None else np.hstack([self.dense, self.sparse.toarray()])

    def columns(self, chosen: Ints) -> Floats:
        """Copy some columns, given in rising order, into a dense array that is stored by column."""
        first_sparse = self.dense.shape[1]
        dense = chosen[chosen < first_sparse]
        values = np.zeros((len(self), len(chosen)), order="F")
        values[:, : len(dense)] = self.dense[:, dense]
        if self.sparse is not None:
            self.sparse[:, chosen[len(dense) :] - first_sparse].toarray(out=values[:, len(dense) :])
        return values

    @staticmethod
    def concatenate(blocks: Sequence["Rows"]) -> "Rows":
        """Stack blocks that have the same columns, in their order."""
        clusters = [block.clusters for block in blocks if block.clusters is not None]
        folds = [block.folds for block in blocks if block.folds is not None]
        return Rows(
            np.vstack([block.dense for block in blocks]),
            None if blocks[0].sparse is None else sp.vstack([block.sparse for block in blocks], format="csr"),
            np.concatenate([block.keys for block in blocks]),
            np.concatenate(clusters) if clusters else None,
            np.concatenate(folds) if len(folds) == len(blocks) else None,
        )
