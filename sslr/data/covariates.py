"""The exposure and controls as the estimators see them: centred by cohort, and on one scale."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import TypeVar

import numpy as np

from sslr.arrays import Floats, Ints, Keys
from sslr.data.memo import Memo, shared
from sslr.data.moments import CHUNK_CELLS, MomentsLike, add_outer
from sslr.data.rows import Rows
from sslr.data.splits import shuffled_ranks
from sslr.solvers.gram import times_sparse

RowSource = Callable[[], Iterable[Rows]]
Fit = TypeVar("Fit")


@dataclass(frozen=True)
class UnlabeledFold:
    """One fold of J, standardised. Its scatter is read where the moments are kept, and only a few rows of it."""

    count: int
    mean: Floats
    """Relative to J's."""
    moments: MomentsLike
    members: Ints
    """The labeled rows that `moments` count too."""
    between: Floats
    """The root of the scatter between those rows and the fold's own."""


@dataclass(frozen=True)
class Surrogates:
    """S about its mean over all rows, with variance 1. Constant ones are gone.

    An outcome that everyone has is one of them.
    """

    values: Floats
    """The labeled rows."""
    with_x: Floats
    """Σ xS' over all rows, about their common mean."""
    scatter: Floats
    """Σ SS' likewise."""
    columns: Ints
    scale: Floats
    memo: Memo = field(default_factory=Memo, repr=False)


@dataclass(frozen=True)
class Covariates:
    """X = (Z, W). Column 0 is the exposure, or zero if only charts give it. Constant and repeated controls are gone."""

    x: Floats
    """The labeled rows I."""
    keys: Keys
    clusters: Keys | None
    pooled_scatter: Floats
    """Σ xx' over I ∪ J, each cohort about its own mean."""
    unlabeled_folds: list[UnlabeledFold]
    columns: Ints
    scale: Floats
    unlabeled_mean: Floats
    unlabeled_rows: RowSource
    seed: int
    repeats: int
    gap: Floats
    """The labeled mean less the unlabeled mean, of every column of the rows and in its own units."""
    surrogates: Surrogates
    by_cohort: "Covariates | None" = field(default=None, repr=False)
    """Where these have one intercept: the same with two, as the exposure's Lasso needs them."""
    memo: Memo = field(default_factory=Memo, repr=False)
    """Outcomes with other surrogates share it, so a fit that reads those is `shared_with_surrogates`."""

    @property
    def labeled(self) -> int:
        return len(self.x)

    @property
    def unlabeled(self) -> int:
        return sum(fold.count for fold in self.unlabeled_folds)

    @property
    def total(self) -> int:
        return self.labeled + self.unlabeled

    @property
    def controls(self) -> int:
        return self.x.shape[1] - 1

    @property
    def z(self) -> Floats:
        return self.x[:, 0]

    @property
    def labeled_scatter(self) -> Floats:
        """Σ xx' over I."""
        return _labeled_scatter(self.by_cohort or self)

    def noise_level(self, rows: int) -> float:
        """Compute √(log d / rows), the size of the largest chance correlation."""
        return float(np.sqrt(np.log(max(self.controls, 2)) / rows))

    def ranks(self, split: int, purpose: int = 0) -> Ints:
        """Rank the labeled rows in a random order, in which a cluster's rows share their place."""
        return shuffled_ranks(self.keys if self.clusters is None else self.clusters, self.seed, split, purpose)

    def folds(self, split: int, count: int, purpose: int = 0) -> list[Ints]:
        """Divide the labeled rows at random into `count` folds of positions, keeping each cluster together."""
        fold_of_row = self.ranks(split, purpose) % count
        return [np.flatnonzero(fold_of_row == fold) for fold in range(count)]

    def unlabeled_product(self, left: Floats, right: Floats) -> float:
        """Compute Σ_J (x'left)(x'right) from the moments, with no pass over J."""
        if not self.unlabeled:
            return 0.0
        used = np.flatnonzero(left)
        pooled = left[used] @ times_sparse(self.pooled_scatter[used], right)
        return float(pooled - times_sparse(self.x, left) @ times_sparse(self.x, right))

    def standardise_unlabeled(self, rows: Rows) -> Floats:
        """Return x for some rows of J: centred, scaled, and without the dropped controls."""
        return (rows.to_array()[:, self.columns] - self.unlabeled_mean[self.columns]) / self.scale

    def unlabeled_chunks(self) -> Iterator[tuple[Rows, Floats]]:
        """Read J again, and yield small blocks of rows with their dense x."""
        for rows in self.unlabeled_rows():
            step = max(4 * CHUNK_CELLS // rows.width, 1)
            for start in range(0, len(rows), step):
                chunk = rows.take(np.arange(start, min(start + step, len(rows))))
                yield chunk, self.standardise_unlabeled(chunk)

    def unlabeled_projections(self, *vectors: Floats) -> Iterator[tuple[Rows, Floats]]:
        """Read J again, and yield blocks of rows with their x'vector, one column a vector."""
        return ((rows, self.project(rows, *vectors)) for rows in self.unlabeled_rows())

    def project(self, unlabeled: Rows, *vectors: Floats) -> Floats:
        """Compute x'vector for some rows of J, one column a vector, with codes kept sparse.

        A vector that is longer than x goes on with the surrogates.
        """
        columns = np.concatenate([self.columns, self.surrogates.columns])
        scale = np.concatenate([self.scale, self.surrogates.scale])
        weights = np.zeros((len(self.unlabeled_mean), len(vectors)))
        for position, vector in enumerate(vectors):
            weights[columns[: len(vector)], position] = vector / scale[: len(vector)]
        split = unlabeled.dense.shape[1]
        values = (unlabeled.dense - self.unlabeled_mean[:split]) @ weights[:split]
        if unlabeled.sparse is not None:
            values += unlabeled.sparse @ weights[split:] - self.unlabeled_mean[split:] @ weights[split:]
        return values


@shared
def _labeled_scatter(covariates: Covariates) -> Floats:
    return covariates.x.T @ covariates.x if covariates.unlabeled else covariates.pooled_scatter


def shared_with_surrogates(function: Callable[[Covariates], Fit]) -> Callable[[Covariates], Fit]:
    """Keep a function's result with the covariates' surrogates, so that it is computed once for those."""

    @wraps(function)
    def remembered(covariates: Covariates) -> Fit:
        memo, key = covariates.surrogates.memo, (function.__name__, covariates.by_cohort is None)
        if key not in memo:
            memo[key] = function(covariates)
        return memo[key]

    return remembered


def with_one_intercept(covariates: Covariates) -> Covariates:
    """Centre both cohorts on their common mean, which unequal sampling needs. The folds stay centred by cohort."""
    return replace(_centred_together(covariates), surrogates=covariates.surrogates, by_cohort=covariates)


@shared
def _centred_together(covariates: Covariates) -> Covariates:
    share = covariates.labeled / covariates.total
    gap = covariates.gap[covariates.columns] / covariates.scale
    return replace(
        covariates,
        x=covariates.x + (1 - share) * gap,
        pooled_scatter=add_outer(covariates.pooled_scatter.copy(), gap, share * covariates.unlabeled),
        unlabeled_mean=covariates.unlabeled_mean + share * covariates.gap,
        memo=Memo(),
    )
