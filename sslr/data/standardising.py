"""From the labeled rows and the unlabeled rows' moments, in the user's units, to `Covariates`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dgemm

from sslr.arrays import Floats, Ints, Mask
from sslr.data.columns import Columns
from sslr.data.covariates import Covariates, RowSource, Surrogates, UnlabeledFold
from sslr.data.moments import MomentsLike
from sslr.data.rows import Rows
from sslr.errors import InputError
from sslr.solvers.compiled import compiled
from sslr.solvers.gram import Block

# Correlations this close to ±1 mark the same control twice.
DUPLICATE = 1e-12


@dataclass(frozen=True)
class Unlabeled:
    """The cohort J in the user's units: moments by fold, and a way to read the rows again."""

    folds: Callable[[], Sequence[MomentsLike]]
    rows: RowSource
    labeled_folds: Ints | None = None
    """Where the moments count the labeled rows too: the fold of each."""


class _Cohorts:
    """The scatter within both cohorts is that of the folds and of `added`, less that of `between`."""

    def __init__(self, labeled: Rows, unlabeled: Unlabeled | None) -> None:
        x = labeled.to_array()
        self.origin, self.x = x[0].copy(), x - x[0]
        # Means are measured from the first row, which keeps their digits.
        self.labeled_mean = self.x.mean(axis=0)
        self.x -= self.labeled_mean
        self.folds = list(unlabeled.folds()) if unlabeled else []
        self.fold_of_row = unlabeled.labeled_folds if unlabeled else None
        counts = np.array([fold.count for fold in self.folds], float)
        means = np.array([fold.mean - self.origin for fold in self.folds]).reshape(len(counts), labeled.width)
        mean = self.labeled_mean
        if self.folds:
            first = means[np.argmax(counts > 0)]
            mean = first + counts @ (means - first) / counts.sum()
        self.added = np.sqrt(counts)[:, None] * (means - mean)
        self.total, self.gap = int(counts.sum()), self.labeled_mean - mean
        if self.fold_of_row is None:
            self.total, self.between = self.total + len(x), np.zeros(labeled.width)
            self.added = np.vstack([self.x, self.added]) if self.folds else self.x
        else:
            self.gap *= self.total / (self.total - len(x))
            self.between = self.gap * np.sqrt(len(x) * (self.total - len(x)) / self.total)

    def rows(self, chosen: Ints) -> Floats:
        """Compute some rows of the scatter."""
        own = self.added[:, chosen].T @ self.added - np.outer(self.between[chosen], self.between)
        return sum((fold.scatter[chosen] for fold in self.folds), own)

    @cached_property
    def is_varying(self) -> Mask:
        """Beyond what rounding leaves of a constant, in the rows or in moments obtained by subtraction."""
        rounding = (1e-15 * (self.origin + self.labeled_mean)) ** 2 * self.total + 1e-13 * len(self.x) * self.gap**2
        return self.squares > rounding

    @cached_property
    def squares(self) -> Floats:
        """The scatter's diagonal."""
        with np.errstate(over="ignore", invalid="ignore"):
            own = np.einsum("ij,ij->j", self.added, self.added) - self.between**2
            return sum((fold.squares for fold in self.folds), own)

    def scatter(self, kept: Ints, scale: Floats) -> Floats:
        """Compute the scatter of the kept columns, each divided by its scale."""
        added, between = self.added.take(kept, axis=1), (self.between[kept] / scale)[None]
        added /= scale
        scatter = added.T @ added
        if between.any():
            dgemm(-1.0, between, between, 1.0, scatter.T, trans_a=True, overwrite_c=True)
        for fold in self.folds:
            Block(fold.scatter, kept, 1 / scale).add_to(scatter)
        return scatter

    def unlabeled_fold(self, number: int, kept: Ints, scale: Floats) -> UnlabeledFold:
        """Describe one fold of J on the standardised scale, without the labeled rows."""
        fold = self.folds[number]
        members = np.empty(0, np.intp) if self.fold_of_row is None else np.flatnonzero(self.fold_of_row == number)
        count, between = fold.count - len(members), np.zeros(len(self.gap))
        mean = fold.mean - self.origin - self.labeled_mean
        if count and len(members):
            apart = mean - self.x[members].mean(axis=0)
            mean, between = mean + apart * len(members) / count, apart * np.sqrt(fold.count * len(members) / count)
        return UnlabeledFold(count, (mean + self.gap)[kept] / scale, fold, members, between[kept] / scale)


def standardise(labeled: Rows, unlabeled: Unlabeled | None, columns: Columns, seed: int, repeats: int) -> Covariates:
    """Centre and scale a regression's columns, and leave out the constant and the duplicated ones."""
    cohorts = _Cohorts(labeled, unlabeled)
    x, gap, total, squares = cohorts.x, cohorts.gap, cohorts.total, cohorts.squares
    if not np.isfinite(squares).all():
        raise InputError("A column's values are too large to square. Divide it by a power of ten.")
    labeled_mean = cohorts.origin + cohorts.labeled_mean
    exposure = columns.exposure
    if exposure is not None and x[:, exposure] @ x[:, exposure] <= (1e-15 * labeled_mean[exposure]) ** 2 * len(x):
        raise InputError("The exposure is constant among the labeled rows, so it has no coefficient.")
    kept = np.array([exposure or 0, *(column for column in columns.controls if cohorts.is_varying[column])])
    scale = np.sqrt(squares[kept] / total)
    if exposure is None:
        # Whatever column holds its place becomes zero.
        scale[0] = np.inf
    pooled = cohorts.scatter(kept, scale)
    if not (distinct := _distinct(pooled, total * (1 - DUPLICATE))).all():
        kept, scale = kept[distinct], scale[distinct]
        pooled = Block(pooled, np.flatnonzero(distinct), np.ones(len(kept))).formed()

    standardised = x.take(kept, axis=1)
    standardised /= scale
    return Covariates(
        x=standardised,
        keys=labeled.keys,
        clusters=labeled.clusters,
        pooled_scatter=pooled,
        unlabeled_folds=[cohorts.unlabeled_fold(number, kept, scale) for number in range(len(cohorts.folds))],
        columns=kept,
        scale=scale,
        unlabeled_mean=labeled_mean - gap if unlabeled else np.zeros(labeled.width),
        unlabeled_rows=unlabeled.rows if unlabeled else tuple,
        seed=seed,
        repeats=repeats,
        gap=gap,
        surrogates=_surrogates(cohorts, columns.predictors, kept, scale),
    )


def with_other_surrogates(
    covariates: Covariates, labeled: Rows, unlabeled: Unlabeled | None, columns: Columns
) -> Covariates:
    """Give the covariates of these rows another outcome's surrogates, and keep all that was fitted without them."""
    if covariates.surrogates.columns.tolist() == columns.predictors:
        return covariates
    cohorts = _Cohorts(labeled, unlabeled)
    return replace(
        covariates, surrogates=_surrogates(cohorts, columns.predictors, covariates.columns, covariates.scale)
    )


def _surrogates(cohorts: _Cohorts, predictors: list[int], kept: Ints, scale: Floats) -> Surrogates:
    x, gap, total = cohorts.x, cohorts.gap, cohorts.total
    share = len(x) / total
    between = share * (total - len(x))
    stand_ins = np.array([column for column in predictors if cohorts.is_varying[column]], np.intp)
    spread = np.sqrt((cohorts.squares + between * gap**2)[stand_ins] / total)
    with_surrogates = (cohorts.rows(stand_ins).T + between * np.outer(gap, gap[stand_ins])) / spread
    return Surrogates(
        values=(x[:, stand_ins] + (1 - share) * gap[stand_ins]) / spread,
        with_x=with_surrogates[kept] / scale[:, None],
        scatter=with_surrogates[stand_ins] / spread[:, None],
        columns=stand_ins,
        scale=spread,
    )


@compiled
def _distinct(pooled: Floats, limit: float) -> Mask:
    """Mark with False each control that repeats an earlier one up to units, origin and sign."""
    distinct = np.ones(len(pooled), np.bool_)
    for i in range(2, len(pooled)):
        earlier, repeats = pooled[i, 1:i], 0
        for j in range(len(earlier)):
            repeats += abs(earlier[j]) > limit
        distinct[i] = repeats == 0
    return distinct
