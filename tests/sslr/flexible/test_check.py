"""The check of a linear study fires where both the exposure and the outcome bend, and seldom otherwise."""

import numpy as np
import pytest
from scipy.special import expit

from sslr.data.inputs import read_inputs
from sslr.estimators.regression import Regression
from sslr.flexible.check import check_bends

ROWS, CHARTS = 1500, 500


def check(seed, in_exposure, in_outcome):
    rng = np.random.default_rng(seed)
    w = rng.standard_normal((ROWS, 4))
    curve = w[:, 0] ** 2 - 1
    z = 1.0 * (rng.random(ROWS) < expit(0.5 * w[:, 1] + in_exposure * curve))
    y = 0.3 * z + w[:, 1] + in_outcome * curve + rng.standard_normal(ROWS)
    labeled = np.arange(ROWS) < CHARTS
    inputs = read_inputs(np.where(labeled, y, np.nan), z, w, surrogates=y + rng.normal(0, 0.3, ROWS))
    regression = Regression.in_memory(inputs)
    return check_bends(regression.sample_for("auto"), regression.fit("auto"), inputs.rows.take(labeled), inputs.rows, 0)


@pytest.mark.parametrize(("in_outcome", "direction"), [(0.5, "lower"), (-0.5, "raise")])
def test_a_shared_bend_is_found_with_its_direction(in_outcome, direction):
    found = check(0, 0.6, in_outcome)
    assert found.fired
    assert f"would {direction} the estimate" in found.message


def test_the_shift_from_a_threshold_on_a_weighted_sum_has_its_true_size():
    rng, rows = np.random.default_rng(0), 6000
    w = rng.standard_normal((rows, 12))
    rule = 2.0 * (w[:, :6] @ [1, -0.7, 0.5, 0.8, -1, 0.6] > 0.3) - 1
    line = w[:, ::2].sum(axis=1) / 2
    z = 1.0 * (rng.random(rows) < expit(0.5 * line + rule))
    y = 0.3 * z + line + rule + rng.standard_normal(rows)
    labeled = np.arange(rows) < CHARTS
    inputs = read_inputs(np.where(labeled, y, np.nan), z, w, surrogates=y + rng.normal(0, 0.3, rows))
    regression = Regression.in_memory(inputs)
    result = regression.fit("auto")
    found = check_bends(regression.sample_for("auto"), result, inputs.rows.take(labeled), inputs.rows, 0)
    straight, adjusted = (
        np.linalg.lstsq(np.column_stack([z, np.ones(rows), w, *more]), y)[0][0] for more in ([], [rule])
    )
    assert found.fired
    assert found.value * result.std_error == pytest.approx(straight - adjusted, rel=0.2)


@pytest.mark.parametrize(("in_exposure", "in_outcome"), [(0, 0), (0.8, 0), (0, 1.5)])
def test_a_bend_of_one_alone_or_of_none_seldom_fires(in_exposure, in_outcome):
    assert np.mean([check(seed, in_exposure, in_outcome).fired for seed in range(30)]) <= 0.15
