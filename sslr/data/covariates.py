"""The exposure and controls as the estimators see them: centred by cohort, and on one scale."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar

import numpy as np

from sslr.arrays import Floats, Ints, Keys
from sslr.data.moments import CHUNK_CELLS, Moments, add_outer
from sslr.data.rows import Rows
from sslr.data.splits import shuffled_ranks
from sslr.errors import InputError

RowSource = Callable[[], Iterable[Rows]]
# Correlations this close to ±1 mark the same control twice.
DUPLICATE = 1e-12


class _HasMemo(Protocol):
    @property
    def memo(self) -> dict[Any, Any]: ...


Owner = TypeVar("Owner", bound=_HasMemo)
Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def shared(
    function: Callable[Concatenate[Owner, Arguments], Value],
) -> Callable[Concatenate[Owner, Arguments], Value]:
    """Keeps the result with the first argument, so that it is computed once and travels with it."""

    @wraps(function)
    def remembered(owner: Owner, /, *arguments: Arguments.args, **named: Arguments.kwargs) -> Value:
        key = (function.__module__, function.__name__, arguments, tuple(named.items()))
        if key not in owner.memo:
            owner.memo[key] = function(owner, *arguments, **named)
        return owner.memo[key]

    return remembered


@dataclass(frozen=True)
class Unlabeled:
    """The cohort J in the user's units: moments by fold, and a way to read the rows again.

    The moments are made on demand, so that only their standardised copy stays in memory.
    """

    folds: Callable[[], list[Moments]]
    rows: RowSource


@dataclass(frozen=True)
class Surrogates:
    """S about its mean over all rows, with variance 1. Constant ones are gone."""

    values: Floats
    """The labeled rows."""
    with_x: Floats
    """Σ xS' over all rows, about their common mean."""
    columns: Ints
    scale: Floats


@dataclass(frozen=True)
class Covariates:
    """X = (Z, W). Column 0 is the exposure; constant and duplicated controls are gone."""

    x: Floats
    """The labeled rows I."""
    keys: Keys
    clusters: Keys | None
    labeled_scatter: Floats
    pooled_scatter: Floats
    """Σ xx' over I and over I ∪ J, each cohort about its own mean."""
    unlabeled_folds: list[Moments]
    """Standardised, with means relative to J's."""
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
    memo: dict[Any, Any] = field(default_factory=dict, repr=False)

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

    def noise_level(self, rows: int) -> float:
        """√(log d / rows), the size of the largest chance correlation."""
        return float(np.sqrt(np.log(max(self.controls, 2)) / rows))

    def ranks(self, split: int, purpose: int = 0) -> Ints:
        """A random order of the labeled rows in which a cluster's rows share their place."""
        return shuffled_ranks(self.keys if self.clusters is None else self.clusters, self.seed, split, purpose)

    def folds(self, split: int, count: int, purpose: int = 0) -> list[Ints]:
        fold_of_row = self.ranks(split, purpose) % count
        return [np.flatnonzero(fold_of_row == fold) for fold in range(count)]

    def unlabeled_product(self, left: Floats, right: Floats) -> float:
        """Σ_J (x'left)(x'right)."""
        if not self.unlabeled:
            return 0.0
        return float(left @ self.pooled_scatter @ right - (self.x @ left) @ (self.x @ right))

    def standardise_unlabeled(self, rows: Rows) -> Floats:
        return (rows.to_array()[:, self.columns] - self.unlabeled_mean[self.columns]) / self.scale

    def unlabeled_chunks(self) -> Iterator[tuple[Rows, Floats]]:
        """A second pass over J, as small dense blocks."""
        for rows in self.unlabeled_rows():
            step = max(4 * CHUNK_CELLS // rows.width, 1)
            for start in range(0, len(rows), step):
                chunk = rows.take(np.arange(start, min(start + step, len(rows))))
                yield chunk, self.standardise_unlabeled(chunk)

    def unlabeled_projections(self, *vectors: Floats) -> Iterator[tuple[Rows, Floats]]:
        """A second pass over J that yields x'vector, one column a vector."""
        return ((rows, self.project(rows, *vectors)) for rows in self.unlabeled_rows())

    def project(self, unlabeled: Rows, *vectors: Floats) -> Floats:
        """x'vector, with codes kept sparse. A vector that is longer than x goes on with the surrogates."""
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
def with_one_intercept(covariates: Covariates) -> Covariates:
    """Both cohorts about their common mean, which unequal sampling needs. The folds stay centred by cohort."""
    share = covariates.labeled / covariates.total
    gap = covariates.gap[covariates.columns] / covariates.scale
    return replace(
        covariates,
        x=covariates.x + (1 - share) * gap,
        pooled_scatter=add_outer(covariates.pooled_scatter.copy(), gap, share * covariates.unlabeled),
        unlabeled_mean=covariates.unlabeled_mean + share * covariates.gap,
        by_cohort=covariates,
        memo={},
    )


def standardise(
    labeled: Rows,
    unlabeled: Unlabeled | None,
    columns: Sequence[int],
    seed: int,
    repeats: int,
    surrogates: Sequence[int] = (),
) -> Covariates:
    """`columns` are the exposure's position in the rows, then its controls'."""
    folds = unlabeled.folds() if unlabeled else []
    x = labeled.to_array()
    origin = x[0]
    x = x - origin
    labeled_mean = x.mean(axis=0)
    x -= labeled_mean
    labeled_mean += origin
    labeled_scatter = x.T @ x
    pooled, unlabeled_mean = _pool(labeled_scatter, folds)
    if not np.isfinite(np.diag(pooled)).all():
        raise InputError("A column's values are too large to square. Divide it by a power of ten.")

    total = len(x) + sum(fold.count for fold in folds)
    # What is left of a constant by rounding, in the rows or in moments obtained by subtraction.
    rounding = (1e-15 * labeled_mean) ** 2 * total
    if folds:
        rounding += 1e-13 * len(x) * (labeled_mean - unlabeled_mean) ** 2
    exposure = columns[0]
    if labeled_scatter[exposure, exposure] <= (1e-15 * labeled_mean[exposure]) ** 2 * len(x):
        raise InputError("The exposure is constant among the labeled rows, so it has no coefficient.")
    varying = np.diag(pooled) > rounding
    kept = np.array([exposure, *(column for column in columns[1:] if varying[column])])
    scale = np.sqrt(np.diag(pooled)[kept] / total)
    gap, share = labeled_mean - (unlabeled_mean if folds else labeled_mean), len(x) / total
    between = share * (total - len(x))
    stand_ins = np.array([column for column in surrogates if varying[column]], np.intp)
    spread = np.sqrt((np.diag(pooled) + between * gap**2)[stand_ins] / total)
    with_surrogates = (pooled[:, stand_ins] + between * np.outer(gap, gap[stand_ins])) / spread
    pooled = _rescaled(pooled, kept, scale)
    distinct = _distinct(pooled, total)
    if not distinct.all():
        kept, scale, pooled = kept[distinct], scale[distinct], pooled[np.ix_(distinct, distinct)]
    for position, fold in enumerate(folds):
        mean = (fold.mean - unlabeled_mean)[kept] / scale
        folds[position] = Moments(fold.count, mean, _rescaled(fold.scatter, kept, scale))

    return Covariates(
        x=np.take(x, kept, axis=1) / scale,
        keys=labeled.keys,
        clusters=labeled.clusters,
        labeled_scatter=_rescaled(labeled_scatter, kept, scale),
        pooled_scatter=pooled,
        unlabeled_folds=folds,
        columns=kept,
        scale=scale,
        unlabeled_mean=unlabeled_mean,
        unlabeled_rows=unlabeled.rows if unlabeled else tuple,
        seed=seed,
        repeats=repeats,
        gap=gap,
        surrogates=Surrogates(
            (x[:, stand_ins] + (1 - share) * gap[stand_ins]) / spread,
            with_surrogates[kept] / scale[:, None],
            stand_ins,
            spread,
        ),
    )


def _pool(labeled_scatter: Floats, folds: Sequence[Moments]) -> tuple[Floats, Floats]:
    """The scatter within both cohorts, and the unlabeled mean."""
    filled = [fold for fold in folds if fold.count]
    if not filled:
        return labeled_scatter, np.zeros(len(labeled_scatter))
    origin = filled[0].mean
    mean = origin + np.average([fold.mean - origin for fold in filled], 0, [fold.count for fold in filled])
    pooled = labeled_scatter.copy()
    for fold in filled:
        pooled += fold.scatter
        pooled = add_outer(pooled, fold.mean - mean, fold.count)
    return pooled, mean


def _rescaled(scatter: Floats, kept: Ints, scale: Floats) -> Floats:
    unchanged = len(kept) == len(scatter) and (kept == np.arange(len(kept))).all()
    result = (scatter if unchanged else scatter.take(kept, axis=0).take(kept, axis=1)) * (1 / scale)
    result *= (1 / scale)[:, None]
    return result


def _distinct(pooled: Floats, total: int) -> np.ndarray:
    """False for a control that repeats an earlier one up to units, origin and sign."""
    limit = total * (1 - DUPLICATE)
    same = (pooled > limit) | (pooled < -limit)
    same[:, 0] = False
    distinct = same.argmax(axis=1) == np.arange(len(pooled))
    distinct[0] = True
    return distinct
