import numpy as np
import pytest

from sslr.simulation.designs import DESIGNS, design_name


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "4"])
def test_theta_is_the_least_squares_coefficient(name):
    design = DESIGNS[name]
    y, z, w = design.draw(np.random.default_rng(0), 6000, 0)
    coef = np.linalg.lstsq(np.column_stack([z, np.ones(len(z)), w]), y, rcond=None)[0]
    assert coef[0] == pytest.approx(design.theta, abs=0.04)


def test_model_4_has_a_theta_above_2():
    design = DESIGNS["4"]
    y, z, w = design.generate(np.random.default_rng(0), 1_000_000, 0, 7)
    coef = np.linalg.lstsq(np.column_stack([z, np.ones(len(z)), w]), y, rcond=None)[0]
    assert design.theta == pytest.approx(2.0791, abs=1e-4)
    assert coef[0] == pytest.approx(design.theta, abs=0.012)


def test_model_7_shifts_only_the_unlabeled_rows():
    y, z, w = DESIGNS["7"].draw(np.random.default_rng(0), 2000, 2000)
    noise = z + 0.4 * w[:, :9].sum(axis=1)
    assert np.isnan(y).tolist() == [False] * 2000 + [True] * 2000
    assert [w[:2000].mean(), w[2000:].mean(), noise[:2000].std(), noise[2000:].std()] == pytest.approx(
        [0, 1, 0.8, 1.2], abs=0.05
    )


def test_names():
    assert [design_name(name) for name in ("Model 1", "model-3", 7, "Weak")] == ["1", "3", "7", "weak"]
    with pytest.raises(ValueError, match="Choose from"):
        design_name("8")
