"""F: predictions of what the charts give from what everyone has. A poor one costs precision, and adds no bias.

It is a ridge regression on K and W. The few columns that clearly predict go unpenalised. So may K's fits on W, which
all rows have taught.
"""

from dataclasses import dataclass

import numpy as np

from sslr.arrays import Floats, Ints
from sslr.data.memo import shared
from sslr.data.sample import Sample
from sslr.estimators.reviewed.known import known_columns
from sslr.solvers.ridge import RidgeSmoothers

LABELS_PER_FREE_COLUMN = 10
# A column goes unpenalised if its t² passes 2·log(the number of candidates) by this much.
CLEAR = 3.0
_ROUNDING = 1e-6


@dataclass(frozen=True, repr=False)
class Variables:
    """A = (Y, Z, C) in the labeled rows."""

    values: Floats
    from_charts: Ints
    """Its columns that not everyone has."""
    exact: Floats
    """For each of the others, the column of B for which A⊥ = K⊥B."""
    corrections: Floats
    """R for those others. It is 0 but for pseudo-values that everyone has, and that the charts have refitted."""


@dataclass(frozen=True, repr=False)
class Prediction:
    """F, fitted without the charts of two folds, which may be the same."""

    folds: tuple[int, int]
    coef: Floats
    """B, for which F⊥ = K⊥B."""
    errors: Floats
    """R = A − F in every labeled row."""


@dataclass(frozen=True, repr=False)
class _Regressions:
    """The labeled rows as the fits see them: multiplied by `roots`, the roots of their weights."""

    ridge: RidgeSmoothers
    roots: Floats
    targets: Floats
    to_known: Floats
    """Turns the coefficients of the ridge's basis into those of K."""


def variables_of(sample: Sample) -> Variables:
    """Lay out the outcome, the exposure and the reviewed controls, and say which of them everyone has."""
    assert sample.reviewed is not None
    surrogates = sample.covariates.surrogates
    values = np.column_stack([sample.y, sample.z, sample.reviewed.controls])
    exact = np.zeros((1 + len(surrogates.columns), values.shape[1]))
    corrections = np.zeros(values.shape)
    if sample.known_outcome is not None:
        exact[1 + sample.known_outcome, 0] = surrogates.scale[sample.known_outcome] / sample.outcome_scale
        gap = sample.y - exact[1 + sample.known_outcome, 0] * surrogates.values[:, sample.known_outcome]
        if np.ptp(gap) > _ROUNDING:
            corrections[:, 0] = gap - np.average(gap, weights=1 / sample.draw.probability)
    if sample.reviewed.exposure is None:
        exact[0, 1] = 1.0
    return Variables(values, np.flatnonzero(~exact.any(axis=0)), exact, corrections)


def predictions(sample: Sample, folds: list[Ints]) -> tuple[list[Prediction], float]:
    """Fit F without each pair of folds. Return the fits, and the ridge penalty that held-out error chose."""
    variables = variables_of(sample)
    if not len(variables.from_charts):
        pairs = [(first, second) for first in range(len(folds)) for second in range(first, len(folds))]
        return [Prediction(pair, variables.exact, variables.corrections) for pair in pairs], 0.0
    regressions = _regressions(sample)
    ridge, targets = regressions.ridge, regressions.targets
    squares = np.square(ridge.out_of_fold_residuals(targets, folds)).sum(axis=1) + 1e-9
    # Each variable's error counts by its logarithm, so that none decides alone.
    best = int(np.argmin(np.log(squares).sum(axis=1)))
    found = []
    for pair, in_basis in ridge.fits_without_pairs(folds, targets, best).items():
        coef, errors = variables.exact.copy(), variables.corrections.copy()
        coef[:, variables.from_charts] = regressions.to_known @ in_basis
        errors[:, variables.from_charts] = (targets - ridge.basis @ in_basis) / regressions.roots[:, None]
        found.append(Prediction(pair, coef, errors))
    return found, float(ridge.penalties[best]) / len(targets)


@shared
def _regressions(sample: Sample) -> _Regressions:
    known, variables = known_columns(sample.covariates), variables_of(sample)
    weights = sample.draw.fitting_weights
    roots = np.sqrt(weights / weights.mean())

    def weighted(columns: Floats) -> Floats:
        return roots[:, None] * (columns - np.average(columns, axis=0, weights=weights))

    width = known.values.shape[1]
    used = np.arange(width) if sample.uses_surrogates else np.flatnonzero(variables.exact.any(axis=1))
    controls = sample.covariates.x[:, 1:]
    # Together, K's columns are expected to tell as much as the controls do.
    boost = np.sqrt(max(controls.shape[1] / width, 1))
    columns = weighted(
        np.column_stack([boost * known.values[:, used], (known.values - known.residuals)[:, used], controls])
    )
    to_known = np.zeros((width, columns.shape[1]))
    to_known[used, np.arange(len(used))] = boost

    targets = weighted(variables.values[:, variables.from_charts])
    free = _clear_predictors(targets, columns, first_control=2 * len(used))
    unpenalised = np.column_stack([np.linalg.qr(columns[:, free]).Q, roots / np.linalg.norm(roots)])
    # A direction that only the held-out charts have must not be fitted to rounding errors.
    ridge = RidgeSmoothers.of(unpenalised, columns, slack=0.5 / len(roots))
    return _Regressions(ridge, roots, targets, to_known @ _as_combinations(ridge.basis, columns, free))


def _as_combinations(basis: Floats, columns: Floats, free: list[int]) -> Floats:
    """Write each column of the ridge's basis as a combination of the `columns`, up to a constant.

    The basis spans the free columns, then the intercept, then the left singular vectors of what those leave.
    """
    combinations = np.zeros((columns.shape[1], basis.shape[1]))
    free_basis, singular = basis[:, : len(free)], slice(len(free) + 1, None)
    along = columns.T @ basis[:, singular]
    combinations[:, singular] = along / np.square(along).sum(axis=0)
    on_free_basis = free_basis.T @ columns
    combinations[free] += np.linalg.solve(on_free_basis[:, free], free_basis.T @ basis - on_free_basis @ combinations)
    return combinations


def _clear_predictors(targets: Floats, columns: Floats, first_control: int) -> list[int]:
    """Choose, one after another, the columns that predict one of the targets beyond chance."""
    count = len(targets)
    chosen: list[int] = []
    basis, left = np.empty((count, 0)), targets
    few, controls = columns[:, :first_control], columns[:, first_control:]
    squared_controls = controls**2
    while len(chosen) < count // LABELS_PER_FREE_COLUMN and columns.shape[1]:
        is_open = np.square(left).sum(axis=0) > 1e-12 * count
        rest = few - basis @ (basis.T @ few)
        lengths = np.square(rest).sum(axis=0)
        variances = np.outer(np.where(lengths > 1e-8 * count, lengths, np.inf), np.square(left).mean(axis=0))
        # Among many controls, a code that one odd chart has would pass a test that assumes equal variances.
        robust_variances = squared_controls.T @ left**2
        statistics = (columns.T @ left) ** 2 * is_open / (np.vstack([variances, robust_variances]) + 1e-12)
        candidates = np.repeat([first_control, controls.shape[1]], [first_control, controls.shape[1]])
        margins = statistics.max(axis=1) - 2 * np.log(candidates) - CLEAR
        # Of columns tied up to rounding take the first, so that units do not decide between them.
        best = int(np.argmax(margins >= margins.max() - 1e-6))
        direction = columns[:, best] - basis @ (basis.T @ columns[:, best])
        if margins[best] <= 0 or direction @ direction <= 1e-8 * count:
            break
        chosen.append(best)
        basis = np.column_stack([basis, direction / np.linalg.norm(direction)])
        left = targets - basis @ (basis.T @ targets)
    return chosen
