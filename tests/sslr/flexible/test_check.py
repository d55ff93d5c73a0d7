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


@pytest.mark.parametrize(("in_exposure", "in_outcome"), [(0, 0), (0.8, 0), (0, 1.5)])
def test_a_bend_of_one_alone_or_of_none_seldom_fires(in_exposure, in_outcome):
    assert np.mean([check(seed, in_exposure, in_outcome).fired for seed in range(30)]) <= 0.15
