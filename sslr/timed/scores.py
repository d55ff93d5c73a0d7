"""Scores that sum up how the controls go with leaving, however many they are.

Each is a ridge regression of who left, less how likely that was in their group. Each patient's score comes from the
other folds, since one that knew who stayed would give those too little weight.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg.lapack import dposv

from sslr.arrays import Floats, Ints
from sslr.data.moments import Moments, moments_of_blocks
from sslr.data.rows import Rows
from sslr.data.splits import FOLDS
from sslr.solvers.threads import blas_threads_for
from sslr.timed.leaving import Leaving, steps_at_risk
from sslr.timed.times import Times

MOST_COLUMNS = 1_000
MOST_ROWS, MOST_DENSE_CELLS = 100_000, 30_000_000
# In rows' worth of a column's variance, for each column.
PENALTIES = (1, 5, 25, 125, 3_000)
_FARTHEST = 4.0


@dataclass(frozen=True, repr=False)
class Scorer:
    coef: Floats
    """For each column of the rows and each fold."""
    intercepts: Floats

    def scores(self, rows: Rows) -> Floats:
        """Score each row by the fit that left its fold out."""
        assert rows.folds is not None
        of_dense, of_sparse = np.split(self.coef, [rows.dense.shape[1]])
        by_fold = rows.dense @ of_dense + (0 if rows.sparse is None else rows.sparse @ of_sparse)
        return by_fold[np.arange(len(rows)), rows.folds] + self.intercepts[rows.folds]


@dataclass(frozen=True, repr=False)
class Scorers:
    """One for all patients, and one for each side of a 0/1 exposure, on which the controls may work differently."""

    of_all: Scorer
    exposure: int | None
    of_sides: list[Scorer]

    @staticmethod
    def learned(rows: Rows, candidates: Ints, surprise: Floats, exposure: int | None) -> "Scorers":
        """Learn them. `exposure` is a column of the rows."""
        sides = [] if exposure is None else [np.flatnonzero(rows.dense[:, exposure] == flag) for flag in (0, 1)]
        of_sides = [learn_scorer(rows.take(side), candidates, surprise[side]) for side in sides]
        return Scorers(learn_scorer(rows, candidates, surprise), exposure, of_sides)

    def scores(self, rows: Rows) -> Floats:
        """Give each row its score among all, and that within its side."""
        own = np.zeros(len(rows))
        for flag, scorer in enumerate(self.of_sides):
            own = np.where(rows.dense[:, self.exposure] == flag, scorer.scores(rows), own)
        return np.column_stack([self.of_all.scores(rows), own])


def surprises(times: Times, group: Ints) -> Floats:
    """Compute the martingale residuals: whether each patient left, less the group's hazard of it."""
    plain = Leaving.fitted(times, group, np.empty((len(times), 0)), np.ones(len(times)))
    return times.left - plain.hazard_until(steps_at_risk(times, plain.steps))


def covariates_from(scores: Floats) -> Floats:
    """Give the hazard room to bend along each score that varies, and keep an outlier from setting its own."""
    columns = scores.reshape(len(scores), -1)
    varying = columns[:, np.ptp(columns, axis=0) > 0]
    standard = np.clip((varying - varying.mean(axis=0)) / varying.std(axis=0), -_FARTHEST, _FARTHEST)
    return np.column_stack([standard, standard**2])


def learn_scorer(rows: Rows, candidates: Ints, surprise: Floats) -> Scorer:
    """Regress the surprises on these columns. The scores are 0 unless that predicts them in held-out folds."""
    coef, intercepts = np.zeros((rows.width, FOLDS)), np.zeros(FOLDS)
    columns = _worth_trying(rows, np.sort(candidates), surprise)
    if not len(columns):
        return Scorer(coef, intercepts)
    first_sparse = rows.dense.shape[1]
    dense = np.column_stack([surprise, rows.dense[:, columns[columns < first_sparse]]])
    in_sparse = columns[columns >= first_sparse] - first_sparse
    sparse = rows.sparse[:, in_sparse] if rows.sparse is not None and len(in_sparse) else None
    held_out = moments_of_blocks([Rows(dense, sparse, rows.keys, folds=rows.folds)], range(FOLDS))
    training = [reduce(Moments.merge, held_out[:fold] + held_out[fold + 1 :]) for fold in range(FOLDS)]
    with blas_threads_for(len(columns)):
        fits = np.array([_ridge_fits(each) for each in training])
    errors = sum(_errors(fit, held) for fit, held in zip(fits, held_out, strict=True))
    best = fits[:, np.argmin(errors)]
    coef[columns] = best.T
    return Scorer(coef, np.array([-fit @ each.mean[1:] for fit, each in zip(best, training, strict=True)]))


def _stands_out(correlations: Floats, rows: int) -> np.ndarray:
    return np.abs(correlations) * np.sqrt(rows) > np.sqrt(2 * np.log(len(correlations))) + 1


def _worth_trying(rows: Rows, candidates: Ints, surprise: Floats) -> Ints:
    """Of too many columns, keep those that stand out beyond doubt, then the dense ones and the commonest codes.

    Choosing by weaker signs would let a patient's own leaving into the score.
    """
    if not len(candidates) or not len(rows) or not np.ptp(surprise):
        return candidates[:0]
    centred = (surprise - surprise.mean()) / surprise.std() / len(rows)
    products, spreads = [centred @ rows.dense], [np.where(np.ptp(rows.dense, axis=0), rows.dense.std(axis=0), 0)]
    shares = [np.ones(rows.dense.shape[1])]
    if rows.sparse is not None:
        means, squares = (each.sum(axis=0) / len(rows) for each in (rows.sparse, rows.sparse.power(2)))
        products.append(rows.sparse.T @ centred)
        spreads.append(np.sqrt(np.maximum(squares - means**2, 0)))
        shares.append(np.bincount(rows.sparse.indices, minlength=rows.sparse.shape[1]) / len(rows))
    product, spread, share = (np.concatenate(each)[candidates] for each in (products, spreads, shares))
    is_strong = _stands_out(product / np.where(spread > 0, spread, np.inf), len(rows))
    order = np.lexsort((-share, ~is_strong))
    return np.sort(candidates[order[spread[order] > 0][:MOST_COLUMNS]])


def _ridge_fits(moments: Moments) -> Floats:
    """Fit nothing, and then at each penalty: with it on all columns, and with those that stand out all but free."""
    spread = np.sqrt(np.where(moments.squares > 0, moments.squares, np.inf))
    correlations = moments.scatter / np.outer(spread, spread)
    with_surprise, among_columns = correlations[0, 1:], correlations[1:, 1:]
    is_strong = _stands_out(with_surprise, max(moments.count, 1))
    fits = [np.zeros(len(with_surprise))]
    for penalty in np.array(PENALTIES) * len(with_surprise) / max(moments.count, 1):
        for of_strong in (penalty, 1e-3):
            ridge = np.diag(np.where(is_strong, of_strong, penalty))
            fits.append(dposv(among_columns + ridge, with_surprise)[1])
    return np.array(fits) * np.sqrt(moments.squares[0]) / spread[1:]


def _errors(fits: Floats, held_out: Moments) -> Floats:
    """Compute each fit's squared error in a fold, less that of fitting nothing."""
    return ((fits @ held_out.scatter[1:, 1:] - 2 * held_out.scatter[0, 1:]) * fits).sum(axis=1)
