import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.stats.multitest import multipletests

import sslr
from sslr.data.inputs import read_inputs
from sslr.diagnostics import exposure_shift
from sslr.diagnostics.balance import standardised_differences
from sslr.diagnostics.exposure_shift import check_exposure_shift
from sslr.diagnostics.sensitivity import residual_dof, robustness_value
from sslr.diagnostics.stability import check_disagreement, check_influence, check_residual_variance, check_split_noise
from sslr.estimators.projection.instrument import automatic_projection
from sslr.estimators.regression import Regression
from sslr.inference.multiplicity import benjamini_hochberg, holm, simultaneous_level
from sslr.simulation.designs import DESIGNS
from tests.sslr.draws import draw, regression
from tests.sslr.inference.test_clusters import visits


def covariates(*arrays):
    return regression(*arrays).sample_for("auto").covariates


def smaller(name, seed):
    y, z, w = DESIGNS[name].generate(np.random.default_rng(seed), 150, 450, 60)
    return np.where(np.arange(600) < 150, y, np.nan), z, w


def rare_codes(seed):
    rng = np.random.default_rng(seed)
    w = (rng.random((800, 80)) < rng.uniform(0.003, 0.1, 80)).astype(float)
    z = (rng.random(800) < 0.1 + 0.3 * w[:, 0]).astype(float)
    return np.where(np.arange(800) < 250, z + rng.standard_normal(800), np.nan), z, w


CLEAN = {
    "model 1": lambda seed: smaller("1", seed),
    "model 7": lambda seed: smaller("7", seed),
    "rare codes": rare_codes,
    "clusters": visits,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CLEAN)
def test_every_check_stays_quiet_on_clean_designs(name):
    fired = []
    for seed in range(40):
        fits = regression(*CLEAN[name](seed), repeats=3)
        shared, first = fits.sample_for("auto").covariates, fits.fit("auto")
        checks = [
            check_exposure_shift(shared),
            check_residual_variance(fits.sample_for("auto")),
            check_influence(first),
            check_disagreement(first, [fits.fit("ss-sr"), fits.fit("ss-dr")]),
            check_split_noise(first),
        ]
        assert None not in [check.value for check in checks]
        fired.append([check.fired for check in checks])
    assert np.mean(fired, axis=0).max() <= 0.1


@pytest.mark.parametrize(
    "change",
    [
        lambda w, rng: -0.2 * w[:, :9].sum(axis=1),
        lambda w, rng: 0.5 * w[:, 30],
        lambda w, rng: w @ rng.choice([-0.11, 0.11], w.shape[1]),
    ],
    ids=["stronger", "one control", "a little everywhere"],
)
def test_a_different_exposure_model_is_found(change):
    fired = []
    for seed in range(20):
        y, z, w = smaller("7", seed)
        z[150:] += change(w[150:], np.random.default_rng(seed))
        fired.append(check_exposure_shift(covariates(y, z, w)).fired)
    assert np.mean(fired) >= 0.8


def test_the_shift_check_does_not_apply_without_unlabeled_rows():
    check = check_exposure_shift(covariates(*draw(unlabeled=0)))
    assert (check.value, check.fired) == (None, False)


def test_a_control_that_nearly_copies_the_exposure_is_noticed():
    y, z, w = draw()
    copy = z + 0.1 * np.random.default_rng(1).standard_normal(len(z))
    check = check_residual_variance(regression(y, z, np.column_stack([w, copy])).sample_for("auto"))
    assert check.fired
    assert check.value == pytest.approx(0.01 / z.var(), rel=0.3)


def test_an_entry_error_is_noticed():
    y, z, w = draw(labeled=200)
    wrong_outcome, wrong_exposure = y.copy(), z.copy()
    wrong_outcome[np.argmax(z[:200])] = 999
    wrong_exposure[0] = 60
    assert check_influence(sslr.fit(wrong_outcome, z, w)).fired
    assert check_influence(sslr.fit(y, wrong_exposure, w)).fired


def test_an_estimator_whose_assumption_fails_disagrees():
    fits = regression(*DESIGNS["weak"].draw(np.random.default_rng(0)))
    check = check_disagreement(fits.fit("auto"), [fits.fit("ss-dr"), fits.fit("plug-in")])
    assert check.fired
    assert "ss-proj disagrees with ss-dr by" in check.message


def test_split_noise_is_noticed_and_falls_with_repeats():
    few = [check_split_noise(sslr.fit(*draw(seed), "ss-sr", repeats=3)).fired for seed in range(20)]
    many = [check_split_noise(sslr.fit(*draw(seed), "ss-sr", repeats=40)).fired for seed in range(20)]
    assert np.mean(few) >= 0.5
    assert np.mean(many) <= 0.1


def test_a_confounder_as_strong_as_the_robustness_value_moves_the_estimate_to_zero():
    y, z, w = draw(labeled=200, unlabeled=0, controls=8)
    controls = sm.add_constant(w)
    fit = sm.OLS(y, np.column_stack([z, controls])).fit()
    assert residual_dof(regression(y, z, w).sample_for("auto"), regression(y, z, w).fit("auto")) == pytest.approx(
        fit.df_resid
    )
    share = robustness_value(fit.tvalues[0], fit.df_resid)

    # Built to explain exactly that share of the residuals of Z and of Y.
    parts = [sm.OLS(z, controls).fit().resid, fit.resid]
    parts.append(sm.OLS(np.random.default_rng(1).standard_normal(200), np.column_stack([y, z, controls])).fit().resid)
    weights = np.sqrt([share, share * (1 - share), (1 - share) ** 2])
    confounder = sum(weight * part / np.linalg.norm(part) for weight, part in zip(weights, parts, strict=True))
    assert sm.OLS(y, np.column_stack([z, controls, confounder])).fit().params[0] == pytest.approx(0, abs=1e-9)


def test_robustness_values_of_the_darfur_study():
    """Cinelli and Hazlett (2020) give 13.9% and 7.6% for t = 4.18 on 783 degrees of freedom."""
    assert robustness_value(4.18, 783) == pytest.approx(0.139, abs=1e-3)
    assert robustness_value(4.18, 783, 0.95) == pytest.approx(0.076, abs=1e-3)
    assert robustness_value(1.5, 783, 0.95) == 0


def test_standardised_differences_are_defined_without_variation():
    means, sds = np.array([0.0, 0.0, 1.0]), np.zeros(3)
    others = np.array([0.2, 0.0, 0.0]), np.array([0.4, 0.0, 0.0])
    np.testing.assert_allclose(standardised_differences((means, sds), others), [-0.2 / np.sqrt(0.08), 0, 99])


def test_adjustments_agree_with_statsmodels():
    p_values = np.random.default_rng(0).random(12) ** 3
    np.testing.assert_allclose(holm(p_values), multipletests(p_values, method="holm")[1])
    np.testing.assert_allclose(benjamini_hochberg(p_values), multipletests(p_values, method="fdr_bh")[1])
    assert 1 - simultaneous_level(0.95, 12) == pytest.approx(multipletests(p_values, 0.05)[2])


@pytest.mark.parametrize("shift", [0.0, 0.025])
def test_random_directions_give_the_shift_test_of_all_pairs_of_controls(monkeypatch, shift):
    random = np.random.default_rng(0)
    w = random.standard_normal((2500, 400)) + 0.3 * random.standard_normal((2500, 1))
    labeled = np.arange(2500) < 300
    z = w[:, 0] + random.standard_normal(2500) + shift * labeled * (w @ random.choice([-1, 1], 400))
    inputs = read_inputs(np.where(labeled, z + random.standard_normal(2500), np.nan), z, w)
    covariates = Regression.in_memory(inputs).sample_for("auto").covariates
    contrasts, projection = covariates.x[:, 1:], automatic_projection(covariates)
    residual, loadings, fitted = projection.split_contrast(contrasts)
    scores = residual * projection.residual_noise[:, None]
    expected = projection.unlabeled_variance * (loadings.T @ loadings - fitted.T @ fitted) + scores.T @ scores
    factors = np.diag(expected) ** -0.5
    squares = np.square(expected * np.outer(factors, factors)).sum() - 400
    covariance = exposure_shift._Covariance(covariates, projection, contrasts)
    assert covariance.squares_off_diagonal(factors) == pytest.approx(squares, rel=0.1)
    monkeypatch.setattr(exposure_shift, "PROBES", 400)
    assert covariance.squares_off_diagonal(factors) == pytest.approx(squares)
