"""The cross-validated Lassos that several estimators share: Z on W, and Y on X."""

from dataclasses import dataclass
from functools import partial
from itertools import zip_longest

import numpy as np

from sslr.arrays import Floats, Ints
from sslr.data.covariates import Covariates, UnlabeledFold
from sslr.data.memo import shared
from sslr.data.sample import Sample
from sslr.data.splits import FOLDS
from sslr.solvers.cross_validation import Fold, cross_validate
from sslr.solvers.gram import Block, Gram, quadratic_form, times_sparse
from sslr.solvers.lasso import LassoPath, Solution

MAX_POOLED_SPLITS = 5


@dataclass(frozen=True)
class OutcomeLasso(Solution):
    fold_coefs: list[Floats]
    """The fits at the same λ without each of `covariates.folds(split, FOLDS)`."""


def residual_weights(exposure_coef: Floats) -> Floats:
    """Return the vector that turns x into Z − W'β."""
    weights = -exposure_coef
    weights[0] = 1.0
    return weights


def _sum_and_rest(held: Floats, rows: Ints, count: int, roots: Floats | None) -> tuple[Floats, float]:
    """Return the held rows' weighted sum, and the other rows' total weight."""
    if roots is None:
        return held.sum(axis=0), count - len(rows)
    return roots[rows] @ held, float(roots @ roots - roots[rows] @ roots[rows])


def held_out(values: Floats, rows: Ints, roots: Floats | None = None) -> Floats:
    """Return these rows of centred `values`, measured from the mean of the other rows.

    With weights, each row of `values` has been multiplied by the root of its weight, given in `roots`.
    """
    held = values[rows]
    total, rest = _sum_and_rest(held, rows, len(values), roots)
    held += total / rest if roots is None else np.multiply.outer(roots[rows], total / rest)
    return held


def removal(values: Floats, rows: Ints, roots: Floats | None = None, spare: int = 0) -> Floats:
    """Build the F for which values'values − F'F is the scatter of the other rows about their own mean.

    It is these rows, their scaled sum, and `spare` rows for the caller to fill.
    """
    removed = values[np.concatenate([rows, np.zeros(1 + spare, np.intp)])]
    total, rest = _sum_and_rest(removed[: len(rows)], rows, len(values), roots)
    removed[len(rows)] = total / np.sqrt(rest)
    return removed


def exposure_path(covariates: Covariates, left_out: Ints, fold: UnlabeledFold | None = None) -> LassoPath:
    """Set up the Lasso of Z on W without some labeled rows and one unlabeled fold, with an intercept per cohort."""
    gram = Gram(covariates.pooled_scatter, removed=removal(covariates.x, left_out))
    count = covariates.total - len(left_out)
    if fold is not None and fold.count:
        gap = fold.mean * np.sqrt(fold.count * _held_out_stretch(covariates, fold))
        members = covariates.x[fold.members]
        restored = [members - members.mean(axis=0), fold.between[None]] if len(members) else []
        gram = Gram(
            total=gram.total,
            removed=np.vstack([gram.removed, gap, *restored]),
            held=Block(fold.moments.scatter, covariates.columns, 1 / covariates.scale),
            restored=sum(map(len, restored)),
        )
        count -= fold.count
    return LassoPath(gram, gram.rows(np.array([0]))[0], count, first=1)


def _held_out_stretch(covariates: Covariates, fold: UnlabeledFold) -> float:
    """Compute how much farther a fold's mean is from the other folds' than from the cohort's."""
    others = covariates.unlabeled - fold.count
    return covariates.unlabeled / others if others else 0.0


def paired_folds(covariates: Covariates, split: int) -> list[tuple[Ints, UnlabeledFold | None]]:
    """Pair each of the split's labeled folds with an unlabeled fold, or with None if there is none."""
    return list(zip_longest(covariates.folds(split, FOLDS), covariates.unlabeled_folds))


def _exposure_fold(covariates: Covariates, rows: Ints, unlabeled: UnlabeledFold | None) -> Fold:
    path = exposure_path(covariates, rows, unlabeled)
    held = held_out(covariates.x, rows)
    if unlabeled is None or not unlabeled.count:
        return Fold(path, lambda coef: float(np.square(times_sparse(held, residual_weights(coef))).sum()))
    held = np.vstack([held, unlabeled.mean * np.sqrt(unlabeled.count) * _held_out_stretch(covariates, unlabeled)])
    gram = path.gram
    every_column = np.arange(covariates.controls + 1)
    removed = gram.removed[: len(gram.removed) - gram.restored]

    def error(coef: Floats) -> float:
        """Sum the held-out squares. The unlabeled fold's sum is what the other parts leave of the whole."""
        weights = residual_weights(coef)
        others = path.linear[0] - path.explained() + np.square(times_sparse(removed, weights)).sum()
        unlabeled_sum = quadratic_form(gram.total, every_column, weights) - others
        return float(np.square(times_sparse(held, weights)).sum() + max(unlabeled_sum, 0.0))

    return Fold(path, error)


@shared
def exposure_lasso(covariates: Covariates) -> Solution:
    """Fit β̂ over all rows, once per run. Where the labeled folds matter, several splits of them choose λ."""
    if covariates.by_cohort is not None:
        return exposure_lasso(covariates.by_cohort)
    splits = min(covariates.repeats, MAX_POOLED_SPLITS) if 5 * covariates.labeled > covariates.total else 1
    folds = [_exposure_fold(covariates, *pair) for split in range(splits) for pair in paired_folds(covariates, split)]
    pooled = covariates.pooled_scatter
    choice = cross_validate(folds, _largest_penalty(pooled[0, 1:], covariates.total))
    path = LassoPath(Gram(pooled), pooled[0], covariates.total, first=1)
    solution = path.start_from(choice.fold_coefs[0]).solve(choice.penalty)
    return Solution(solution.coef, solution.penalty, solution.converged and choice.converged)


def exposure_lasso_without(covariates: Covariates, left_out: Ints) -> tuple[Solution, Gram]:
    """Fit β̂ without some labeled rows, at the shared λ scaled to the rows that remain. Return their Gram too."""
    shared_fit = exposure_lasso(covariates)
    path = exposure_path(covariates, left_out)
    penalty = shared_fit.penalty * np.sqrt(covariates.total / path.count)
    solution = path.start_from(shared_fit.coef).solve(float(penalty))
    return Solution(solution.coef, solution.penalty, solution.converged and shared_fit.converged), path.gram


@shared
def outcome_lasso(sample: Sample, split: int) -> OutcomeLasso:
    """Fit γ̂ over the labeled rows, with Z penalised too, and λ chosen on this split's folds."""
    covariates = sample.covariates
    x, y = covariates.x, sample.y
    linear = x.T @ y
    folds = []
    for rows in covariates.folds(split, FOLDS):
        removed = removal(x, rows)
        gram = Gram(covariates.labeled_scatter, removed=removed)
        path = LassoPath(gram, linear - removed.T @ removal(y, rows), len(y) - len(rows))
        folds.append(Fold(path, partial(_squared_error, removed, held_out(y, rows), path.count)))
    choice = cross_validate(folds, _largest_penalty(linear, len(y)))
    path = LassoPath(Gram(covariates.labeled_scatter), linear, len(y))
    solution = path.start_from(choice.fold_coefs[0]).solve(choice.penalty)
    return OutcomeLasso(solution.coef, choice.penalty, solution.converged and choice.converged, choice.fold_coefs)


def _squared_error(removed: Floats, y: Floats, training: int, coef: Floats) -> float:
    fitted = times_sparse(removed, coef)
    residual = y - fitted[:-1] - fitted[-1] / np.sqrt(training)
    return float(residual @ residual)


def _largest_penalty(linear: Floats, count: int) -> float:
    """Find the smallest λ at which every coefficient is zero. The floor serves exactly orthogonal designs."""
    return max(float(np.abs(linear).max(initial=0)) / count, 1e-8)
