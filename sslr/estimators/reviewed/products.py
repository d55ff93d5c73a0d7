"""T̂, an estimate of T = A'MA that is unbiased over the draw of the charts. With A = F + R,

    T = F⊥'F⊥ + Σ (F⊥R' + RF⊥') + Σ (1 − h) RR' − Σ_{i≠j} H_ij R_i R_j'.

The moments give the first term, and the charts estimate the sums. A chart must not teach the F that it corrects, nor
that of its partner in a pair. So for each two folds, F is fitted to the other charts, every chart counts once for
itself, and those of the two folds stand for the patients without one.
"""

from dataclasses import dataclass

import numpy as np

from sslr.arrays import Floats, Ints
from sslr.estimators.reviewed.known import Known
from sslr.estimators.reviewed.pairs import Pairs
from sslr.estimators.reviewed.prediction import Prediction


@dataclass(frozen=True, repr=False)
class Parts:
    """One combination of the variables in the labeled rows, with a row of values for each partner fold."""

    told: Floats
    """F⊥."""
    error: Floats
    """R."""
    partners: Floats
    """Σ_{j≠i} w_j H_ij R_j: the part of the error that the controls explain."""


@dataclass(frozen=True, repr=False)
class Products:
    """T̂, and each chart's out-of-fold values, in the shape (partner folds, charts, variables)."""

    matrix: Floats
    told: Floats
    errors: Floats
    partners: Floats
    coef: Floats
    """The fits' mean B."""

    def parts(self, combination: Floats) -> Parts:
        """Combine the variables with these coefficients."""
        return Parts(self.told @ combination, self.errors @ combination, self.partners @ combination)


def estimate_products(
    known: Known, fits: list[Prediction], folds: list[Ints], weights: Floats, pairs: Pairs
) -> Products:
    """Average T̂ over all ordered pairs of folds."""
    count, variables = len(folds), fits[0].errors.shape[1]
    # For each fold: every chart's weight when that fold alone stands for the unreviewed.
    fold_weights = np.tile(pairs.for_itself, (count, 1))
    for number, rows in enumerate(folds):
        fold_weights[number, rows] += count * (weights - pairs.for_itself)[rows]

    told, errors, partners = np.zeros((3, count, len(weights), variables))
    matrix, coef = np.zeros((variables, variables)), np.zeros(fits[0].coef.shape)
    for fit in fits:
        first, second = fit.folds
        explained = {number: known.hat_root.T @ (fold_weights[number, :, None] * fit.errors) for number in fit.folds}
        share = len(explained) / count**2
        matrix += share * _without_pairs(known, fit, fold_weights[first], fold_weights[second])
        matrix -= share * explained[first].T @ explained[second]
        coef += share * fit.coef
        for own, partner in {(first, second), (second, first)}:
            rows = folds[own]
            told[partner, rows] = known.residuals[rows] @ fit.coef
            errors[partner, rows] = fit.errors[rows]
            itself = (fold_weights[partner] * known.leverage)[rows, None] * fit.errors[rows]
            partners[partner, rows] = known.hat_root[rows] @ explained[partner] - itself

    beyond, beyond_partners = _of_dependent_pairs(pairs, errors, folds)
    matrix -= beyond
    return Products((matrix + matrix.T) / 2, told, errors, partners + beyond_partners / weights[:, None], coef)


def _without_pairs(known: Known, fit: Prediction, first_weights: Floats, second_weights: Floats) -> Floats:
    """Compute one fit's T̂ but for the sum over pairs. That is taken with i = j included, which this makes up for."""
    weights = (first_weights + second_weights) / 2
    on_squares = weights * (1 - known.leverage) + first_weights * second_weights * known.leverage
    crossed = (known.residuals @ fit.coef).T @ (weights[:, None] * fit.errors)
    squared = fit.errors.T @ (on_squares[:, None] * fit.errors)
    return fit.coef.T @ known.products @ fit.coef + crossed + crossed.T + squared


def _of_dependent_pairs(pairs: Pairs, errors: Floats, folds: list[Ints]) -> tuple[Floats, Floats]:
    """Compute what such pairs add to the sum over pairs, and to each chart's sum over its partners."""
    fold_of_row = np.empty(errors.shape[1], np.intp)
    for number, rows in enumerate(folds):
        fold_of_row[rows] = number
    # Each pair was counted with the fit that lacks both of its charts.
    firsts, seconds = pairs.excess.coords
    of_partners = pairs.excess.data[:, None] * errors[fold_of_row[firsts], seconds]
    added = errors[fold_of_row[seconds], firsts].T @ of_partners
    by_chart = np.zeros(errors.shape[1:])
    np.add.at(by_chart, firsts, of_partners)

    # For a pair that always shares a fold, that is one fit, while its single charts were counted with every fit.
    own = errors[fold_of_row, np.arange(len(fold_of_row))]
    added += np.mean([each.T @ (pairs.together @ each) for each in errors], axis=0) - own.T @ (pairs.together @ own)
    return added, by_chart
