import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.api as sm

import sslr
from benchmarks.review_designs import SIMULATED, draw_charts
from sslr.data.covariates import with_one_intercept
from sslr.data.inputs import read_inputs
from sslr.data.sampling import Sampling
from sslr.diagnostics import weighted_shift
from sslr.diagnostics.weighted_shift import check_weighted_shift
from sslr.estimators.projection.assisted import surrogates_alone
from sslr.estimators.regression import Regression
from sslr.simulation.designs import DESIGNS
from tests.sslr.draws import covers, draw, least_squares, review


def hidden(y, labeled):
    return np.where(labeled, y, np.nan)


def two_phase(y, z, w, surrogate, strata, labeled):
    """The textbook regression estimator of the total of ṽY, with the variances of both phases."""
    residual = sm.OLS(z, sm.add_constant(w)).fit().resid
    chance = pd.Series(labeled).groupby(strata).transform("mean").to_numpy()
    x = sm.add_constant(np.column_stack([z, w, surrogate]))
    fitted = sm.WLS(y[labeled], x[labeled], 1 / chance[labeled]).fit().predict(x)
    terms = pd.DataFrame({"term": residual * (y - fitted) / chance, "chance": chance, "stratum": strata})[labeled]
    estimate = (residual @ fitted + terms.term.sum()) / (residual @ residual)
    charts = sum((1 - part.chance.mean()) * len(part) * part.term.var() for _, part in terms.groupby("stratum"))
    full = sm.OLS(y, sm.add_constant(np.column_stack([z, w]))).fit(cov_type="HC0").bse[1]
    return estimate, np.sqrt(charts / (residual @ residual) ** 2 + full**2)


@pytest.mark.parametrize("seed", range(4))
def test_with_few_controls_it_agrees_with_a_textbook_two_phase_estimate(seed):
    y, z, w, flag, labeled = review(seed, rows=10_000, charts=(1000, 1000))
    y = y + 0.2 * np.random.default_rng(seed).standard_normal(len(y))
    estimate, std_error = two_phase(y, z, w, flag, flag, labeled)
    result = sslr.fit(hidden(y, labeled), z, w, surrogates=flag, strata=flag)
    assert result.method == "ss-assisted"
    assert result.estimate == pytest.approx(estimate, abs=0.15 * std_error)
    assert result.std_error == pytest.approx(std_error, rel=0.03)


@pytest.mark.slow
def test_over_draws_of_the_charts_it_centres_on_least_squares_from_all_labels():
    y, z, w, flag, _ = review()
    rng, truth, found = np.random.default_rng(0), least_squares(y, z, w), []
    chance = np.where(flag, 0.3, 0.03) * (1 + z)
    for _ in range(150):
        labels = hidden(y, rng.random(len(y)) < chance)
        found.append(
            [sslr.fit(labels, z, w, surrogates=flag, probabilities=chance).estimate, sslr.fit(labels, z, w).estimate]
        )
    (bias, naive_bias), error = np.mean(found, axis=0) - truth, np.std(found, axis=0)[0] / np.sqrt(150)
    assert abs(bias) < 3 * error < abs(naive_bias) / 3
    assert abs(least_squares(flag, z, w) - truth) > 20 * error


def test_a_perfect_surrogate_gives_least_squares_on_all_rows():
    y, z, w = draw(labeled=2000, unlabeled=0, controls=10)
    full = sm.OLS(y, sm.add_constant(np.column_stack([z, w]))).fit(cov_type="HC2")
    result = sslr.fit(hidden(y, np.arange(2000) < 500), z, w, surrogates=3 * y - 1)
    assert result.estimate == pytest.approx(full.params[1], abs=1e-6)
    assert result.std_error == pytest.approx(full.bse[1], rel=0.12)


def test_the_surrogate_alone_is_its_least_squares_coefficient():
    y, z, w, flag, labeled = review(charts=(600, 300))
    sample = Regression.in_memory(read_inputs(hidden(y, labeled), z, w, None, 7 * flag, flag)).sample_for("auto")
    full = sm.OLS(7 * flag, sm.add_constant(np.column_stack([z, w]))).fit(cov_type="HC2")
    [alone] = surrogates_alone(sample).values()
    assert alone.value == pytest.approx(full.params[1]) and alone.std_error == pytest.approx(full.bse[1], rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("columns", [1, 30])
def test_useless_surrogates_cost_next_to_nothing(columns):
    ratios = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        arrays = DESIGNS["1"].draw(rng)
        noise = rng.standard_normal((len(arrays[0]), columns))
        ratios.append(np.ptp(sslr.fit(*arrays, surrogates=noise).conf_int()) / np.ptp(sslr.fit(*arrays).conf_int()))
    assert np.mean(ratios) < 1.03


@pytest.mark.slow
@pytest.mark.parametrize(("name", "way"), [("several", "by S"), ("visits", "by S × Z"), ("sites", "probabilities")])
def test_it_covers_with_several_surrogates_and_with_clusters(name, way):
    covered = []
    for rng in map(np.random.default_rng, range(60)):
        cohort = SIMULATED[name](rng)
        labeled, design = draw_charts(cohort, way, rng)
        others = {"surrogates": cohort.surrogates, "clusters": cohort.clusters, **design}
        covered.append(covers(sslr.fit(hidden(cohort.y, labeled), cohort.z, cohort.w, **others), cohort.theta))
    assert np.mean(covered) >= 0.88


def test_the_form_of_the_inputs_does_not_matter():
    y, z, w, flag, labeled = review()
    y, gaps = hidden(y, labeled), np.arange(len(y)) % 7 == 0
    words = np.where(gaps, None, np.where(flag, "coded", "not coded"))
    filled = np.column_stack([np.where(gaps, flag[~gaps].mean(), flag), gaps])
    expected = sslr.fit(y, z, w, surrogates=filled, strata=flag)
    for controls, surrogates, strata in (
        (sp.csr_array(w), np.where(gaps, np.nan, 1e6 - 1e-3 * flag), np.where(flag, "a", "b")),
        (pd.DataFrame(w), pd.Series(np.where(gaps, None, flag), dtype="Float64"), pd.DataFrame({"a": flag, "b": 1})),
    ):
        found = sslr.fit(y, z, controls, surrogates=surrogates, strata=strata)
        assert found.conf_int() == pytest.approx(expected.conf_int(), rel=1e-5)
    as_words = sslr.fit(y, z, w, surrogates=words, strata=flag)
    assert as_words.estimate == pytest.approx(expected.estimate, abs=0.3 * expected.std_error)


def test_with_every_row_labeled_it_is_least_squares():
    y, z, w, flag, _ = review()
    assert sslr.fit(y, z, w, surrogates=flag, strata=flag).estimate == pytest.approx(least_squares(y, z, w))


def test_the_variance_of_a_subgroups_total_counts_the_other_labels_as_zeros():
    rng = np.random.default_rng(0)
    strata, values, inside = np.arange(60) % 3, rng.normal(2, 1, 60), rng.random(60) < 0.4
    sampling = Sampling(np.array([0.1, 0.5, 0.8])[strata], strata, np.full(3, 20))
    expected = sum(
        (1 - p) * 20 * np.var((values * inside)[strata == h] / p, ddof=1) for h, p in enumerate([0.1, 0.5, 0.8])
    )
    assert sampling.take(inside).variance_terms(values[inside]).sum() == pytest.approx(expected)


BAD = {
    "at least 2 labeled rows.*merge it": lambda y, flag: {"strata": np.arange(len(y)) == np.isnan(y).argmin()},
    "above 0 and at most 1.*not its weight": lambda y, flag: {"probabilities": 1 + flag},
    "must lie above 0": lambda y, flag: {"probabilities": flag / 2},
    "not both": lambda y, flag: {"strata": flag, "probabilities": flag},
    "surrogates has 5": lambda y, flag: {"surrogates": flag[:5]},
    "infinite": lambda y, flag: {"surrogates": np.where(flag, np.inf, 0)},
    "missing in every unlabeled row": lambda y, flag: {"surrogates": y},
    "more than 100 levels": lambda y, flag: {"surrogates": [f"SECRET{row}" for row in range(len(y))]},
    "ss-dr assumes.*at random": lambda y, flag: {"strata": flag, "method": "ss-dr"},
    "ss-proj assumes.*at random": lambda y, flag: {"strata": flag, "method": "ss-proj"},
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_input_names_its_remedy(cause):
    y, z, w, flag, labeled = review()
    with pytest.raises(sslr.InputError, match=cause) as caught:
        sslr.fit(hidden(y, labeled), z, w, **BAD[cause](hidden(y, labeled), flag))
    assert "SECRET" not in str(caught.value)


def test_it_warns_of_few_heavy_weights_and_of_a_surrogate_among_the_controls():
    def warnings(charts, as_control=False):
        y, z, w, flag, labeled = review(charts=charts)
        controls = np.column_stack([w, flag]) if as_control else w
        return " ".join(sslr.fit(hidden(y, labeled), z, controls, surrogates=flag, strata=flag).warnings)

    assert warnings((150, 150)) == ""
    assert "weights carry the estimate" in warnings((8, 200))
    assert "determine a surrogate" in warnings((150, 150), as_control=True)


def test_the_shift_check_allows_for_the_design_and_sees_one_that_is_misstated():
    def fired(seed, stated):
        y, z, w, flag, _ = review(seed)
        chance = np.where((flag == 1) & (z == 1), 0.6, 0.08)
        labels = hidden(y, np.random.default_rng(seed).random(len(y)) < chance)
        inputs = read_inputs(labels, z, w, None, flag, None, chance if stated else None)
        return check_weighted_shift(Regression.in_memory(inputs).sample_for("auto")).fired

    assert sum(fired(seed, True) for seed in range(40)) <= 2
    assert sum(fired(seed, False) for seed in range(10)) >= 9


def test_the_shift_check_does_not_choose_its_direction_from_the_draw_under_test():
    y, z, w, flag, _ = review(0)

    def direction(chance):
        labels = hidden(y, np.random.default_rng(0).random(len(y)) < chance)
        sample = Regression.in_memory(read_inputs(labels, z, w, None, flag, None, chance)).sample_for("auto")
        covariates = with_one_intercept(sample.covariates)
        return weighted_shift._towards_exposure(covariates) / covariates.scale

    even, uneven = direction(np.full(len(y), 0.2)), direction(np.where(z == 1, 0.9, 0.05))
    assert even.any() and uneven == pytest.approx(even)
