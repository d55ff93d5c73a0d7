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
    count, root, leverage = len(folds), known.hat_root, known.leverage
    fold_weights = np.tile(pairs.for_itself, (count, 1))
    for number, rows in enumerate(folds):
        fold_weights[number, rows] += count * (weights - pairs.for_itself)[rows]

    variables = fits[0].errors.shape[1]
    told, errors, partners = np.zeros((3, count, *fits[0].errors.shape))
    matrix, coef = np.zeros((variables, variables)), np.zeros(fits[0].coef.shape)
    for fit in fits:
        first, second = fit.folds
        fitted, error = known.residuals @ fit.coef, fit.errors
        of_all = root.T @ (pairs.for_itself[:, None] * error)
        explained = {
            number: of_all
            + root[folds[number]].T @ ((fold_weights[number] - pairs.for_itself)[:, None] * error)[folds[number]]
            for number in fit.folds
        }
        single = (fold_weights[first] + fold_weights[second]) / 2
        # Pairs are summed with i = j included, which the last term takes out again.
        on_squares = single * (1 - leverage) + fold_weights[first] * fold_weights[second] * leverage
        term = fit.coef.T @ known.products @ fit.coef + 2 * fitted.T @ (single[:, None] * error)
        term += error.T @ (on_squares[:, None] * error) - explained[first].T @ explained[second]
        share = len(set(fit.folds)) / count**2
        matrix += share * term
        coef += share * fit.coef
        for own, partner in {(first, second), (second, first)}:
            rows = folds[own]
            told[partner, rows], errors[partner, rows] = fitted[rows], error[rows]
            itself = (fold_weights[partner] * leverage)[rows, None] * error[rows]
            partners[partner, rows] = root[rows] @ explained[partner] - itself

    beyond, beyond_partners = _of_dependent_pairs(pairs, errors, folds)
    matrix -= beyond
    return Products((matrix + matrix.T) / 2, told, errors, partners + beyond_partners / weights[:, None], coef)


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
