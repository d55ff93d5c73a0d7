"""Moments that count the labeled rows too, against the rows themselves."""

import numpy as np
import pytest

from sslr.data.columns import Columns
from sslr.data.moments import fold_moments
from sslr.data.rows import Rows
from sslr.data.splits import hashed_folds
from sslr.data.standardising import Unlabeled, standardise
from sslr.estimators.lassos import _exposure_fold, paired_folds


@pytest.mark.parametrize("counts_labeled", [False, True])
@pytest.mark.parametrize("origin", [0, 1e8])
def test_the_pooled_scatter_and_each_folds_training_and_error_are_those_of_the_rows(counts_labeled, origin):
    random = np.random.default_rng(0)
    table = random.standard_normal((200, 9)) * np.arange(1, 10) + origin
    labeled = np.arange(200) < 60
    table[labeled, 2] += 5
    table[:, 0] += table[:, 1]
    table[:, 4], table[:, 6], table[:, 7] = 3.0, -2 * table[:, 5], labeled
    rows = Rows(table, None, np.arange(200, dtype=np.uint64))
    fold_of = hashed_folds(rows.keys, 0)
    folds = fold_moments(rows if counts_labeled else rows.take(~labeled), 0)
    unlabeled = Unlabeled(folds.copy, list, fold_of[labeled] if counts_labeled else None)
    found = standardise(rows.take(labeled), unlabeled, Columns(exposure=0, controls=range(1, 9)), 0, 1)
    assert found.columns.tolist() == [0, 1, 2, 3, 5, 8]
    x = (table - table[0])[:, found.columns] / found.scale

    def centred(training, held):
        return np.vstack([x[held & own] - x[training & own].mean(axis=0) for own in (labeled, ~labeled)])

    everyone = centred(*np.ones((2, 200), bool))
    np.testing.assert_allclose(found.pooled_scatter, everyone.T @ everyone, atol=1e-5)
    for number, (left_out, fold) in enumerate(paired_folds(found, 0)):
        held = np.isin(np.arange(200), left_out) | (~labeled & (fold_of == number))
        training, lasso = centred(~held, ~held), _exposure_fold(found, left_out, fold)
        np.testing.assert_allclose(lasso.path.gram.formed(), training.T @ training, atol=1e-5)
        coef = lasso.path.solve(0.02).coef
        residual = centred(~held, held) @ (np.eye(6)[0] - coef)
        assert coef.any() and lasso.held_out_error(coef) == pytest.approx(residual @ residual, rel=1e-6)
