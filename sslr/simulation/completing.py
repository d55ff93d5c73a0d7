"""Made-up charts for unreviewed patients, which go with their records as the real charts go with theirs."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from sslr.arrays import Floats, Ints

DONORS = 5
_PENALTIES = np.geomspace(1e-3, 1e3, 13)


def completed(
    charts: Floats, variables: Sequence[Sequence[int]], weights: Floats, labeled: Floats, others: Floats, rng: Generator
) -> Floats:
    """Give each of the `others` the values of a labeled patient with a like prediction (predictive mean matching).

    `labeled` and `others` hold the predictors. `variables` lists each variable's columns in `charts`. They are filled
    in turn, and each predicts the later ones, which keeps their errors related.
    """
    filled = np.empty((len(others), charts.shape[1]))
    for columns in variables:
        own = charts[:, columns]
        for_labeled, for_others = _predictions(labeled, own, weights, others)
        filled[:, columns] = own[_donors(for_labeled, for_others, weights, rng)]
        labeled, others = np.column_stack([labeled, own]), np.column_stack([others, filled[:, columns]])
    return filled


def _predictions(x: Floats, targets: Floats, weights: Floats, others: Floats) -> tuple[Floats, Floats]:
    from sklearn.linear_model import RidgeCV

    mean, spread = x.mean(axis=0), np.maximum(x.std(axis=0), 1e-12)
    is_varying = spread > 1e-12
    x, others = (np.where(is_varying, (each - mean) / spread, 0.0) for each in (x, others))
    model = RidgeCV(alphas=_PENALTIES).fit(x, targets, sample_weight=weights / weights.mean())
    return model.predict(x).reshape(len(x), -1), model.predict(others).reshape(len(others), -1)


def _donors(labeled: Floats, others: Floats, weights: Floats, rng: Generator) -> Ints:
    """Draw one of each row's nearest labeled rows, with a chance by how many patients that one stands for."""
    from scipy.spatial import KDTree

    # Rows with equal predictions must not all have the same few neighbours.
    jitter = 0.02 * labeled.std(axis=0) + 1e-9
    labeled, others = (each + jitter * rng.standard_normal(each.shape) for each in (labeled, others))
    nearest = KDTree(labeled).query(others, DONORS)[1]
    chosen = np.argmax(np.log(weights[nearest]) + rng.gumbel(size=nearest.shape), axis=1)
    return nearest[np.arange(len(others)), chosen]
