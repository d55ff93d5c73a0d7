"""Which rows and which controls the learning looks at, where they are too many."""

import numpy as np

from sslr.arrays import Floats, Ints
from sslr.data.rows import Rows
from sslr.data.splits import uniforms

LEARNING_PURPOSE = 103
_COLUMNS_AT_A_TIME = 500


def drawn_rows(rows: Rows, share: float, seed: int) -> Rows:
    """Draw about this share of the rows by their keys alone, and put them in the order of the keys."""
    chosen = np.flatnonzero(uniforms(rows.keys, seed, LEARNING_PURPOSE) < share)
    return rows.take(chosen[np.argsort(rows.keys[chosen])])


def standardised(columns: Floats) -> Floats:
    """Give each column mean 0 and variance 1. A constant one becomes 0."""
    spread = np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), np.inf)
    return (columns - columns.mean(axis=0)) / spread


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
