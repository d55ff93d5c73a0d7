"""Which rows and which controls the learning looks at, where they are too many."""

from dataclasses import dataclass

import numpy as np

from sslr.arrays import Floats, Ints, Mask
from sslr.data.rows import Rows
from sslr.data.splits import uniforms

LEARNING_PURPOSE = 103
_COLUMNS_AT_A_TIME = 500


def is_drawn(rows: Rows, share: float, seed: int) -> Mask:
    """Mark about this share of the rows, by their keys alone."""
    return uniforms(rows.keys, seed, LEARNING_PURPOSE) < share


def drawn_rows(rows: Rows, share: float, seed: int) -> Rows:
    """Draw about this share of the rows, and put them in the order of their keys."""
    chosen = np.flatnonzero(is_drawn(rows, share, seed))
    return rows.take(chosen[np.argsort(rows.keys[chosen])])


def standardised(columns: Floats) -> Floats:
    """Give each column mean 0 and variance 1. A constant one becomes 0."""
    spread = np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), np.inf)
    return (columns - columns.mean(axis=0)) / spread


@dataclass(frozen=True, repr=False)
class Bases:
    """What terms are made of: some of the rows' columns, and last a count of codes if `counted` has any."""

    columns: Ints
    counted: Ints

    @staticmethod
    def chosen(rows: Rows, controls: Ints, targets: Floats, most: int) -> "Bases":
        """Take the most relevant controls. If that leaves some out, all the 0/1 controls are still counted."""
        columns = most_relevant(rows, controls, targets, most)
        flags = np.intersect1d(controls, _flags(rows)) if len(columns) == most < len(controls) else controls[:0]
        bases = Bases(columns, flags)
        return bases if len(flags) and np.ptp(bases._count(rows)) else Bases(columns, controls[:0])

    def __len__(self) -> int:
        return len(self.columns) + bool(len(self.counted))

    def of(self, rows: Rows) -> Floats:
        """Gather the bases of these rows, stored by column."""
        values = rows.columns(self.columns)
        return np.vstack([values.T, self._count(rows)]).T if len(self.counted) else values

    def _count(self, rows: Rows) -> Floats:
        is_counted = np.isin(np.arange(rows.width), self.counted).astype(float)
        of_dense, of_sparse = np.split(is_counted, [rows.dense.shape[1]])
        return rows.dense @ of_dense + (0 if rows.sparse is None else rows.sparse @ of_sparse)


def _flags(rows: Rows) -> Ints:
    """List the columns that hold only 0 and 1."""
    is_flag = [((rows.dense == 0) | (rows.dense == 1)).all(axis=0)]
    if rows.sparse is not None:
        others = rows.sparse.indices[(rows.sparse.data != 0) & (rows.sparse.data != 1)]
        is_flag.append(np.bincount(others, minlength=rows.sparse.shape[1]) == 0)
    return np.flatnonzero(np.concatenate(is_flag))


def most_relevant(rows: Rows, controls: Ints, targets: Floats, most: int) -> Ints:
    """Choose the controls that vary. Of too many, keep those that go most with one of the standardised targets."""
    controls, first_sparse = np.sort(controls), rows.dense.shape[1]
    dense = controls[controls < first_sparse]
    blocks = np.array_split(dense, len(dense) // _COLUMNS_AT_A_TIME + 1)
    relevance = [_of_dense(rows.dense[:, block], targets) for block in blocks]
    if rows.sparse is not None:
        relevance.append(_of_sparse(rows, targets)[controls[len(dense) :] - first_sparse])
    scores = np.concatenate(relevance)
    best = np.argsort(-scores, kind="stable")[:most]
    return np.sort(controls[best[scores[best] >= 0]])


def _of_dense(columns: Floats, targets: Floats) -> Floats:
    """Score each column by itself or by its square, which a U needs. A constant one scores −1."""
    values = standardised(columns)
    relevance = np.maximum(np.abs(targets.T @ values), np.abs(targets.T @ standardised(np.round(values**2, 9))))
    return np.where(values.any(axis=0), relevance.max(axis=0, initial=0), -1.0)


def _of_sparse(rows: Rows, targets: Floats) -> Floats:
    assert rows.sparse is not None
    squares, means = rows.sparse.power(2).sum(axis=0) / len(rows), rows.sparse.sum(axis=0) / len(rows)
    variances = squares - means**2
    is_varying = variances > 1e-12 * squares
    relevance = np.abs(rows.sparse.T @ targets).max(axis=1, initial=0) / np.sqrt(np.where(is_varying, variances, 1))
    return np.where(is_varying, relevance, -1.0)
