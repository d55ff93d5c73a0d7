"""`ss-reviewed` against the formula written out, against every sample of a tiny cohort, and against least squares."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
import statsmodels.api as sm

import sslr
from sslr.data.inputs import read_inputs
from sslr.estimators.group_means import group_means
from sslr.estimators.regression import Regression
from sslr.estimators.reviewed import prediction
from sslr.estimators.reviewed.known import Known, known_columns
from sslr.estimators.reviewed.pairs import Pairs, pairs_of_charts
from sslr.estimators.reviewed.prediction import Prediction, predictions, variables_of
from sslr.estimators.reviewed.products import estimate_products
from sslr.estimators.reviewed.solution import solve_split
from sslr.estimators.reviewed.variance import pairs_variance


def cohort(seed=0, rows=600, controls=8):
    """The surrogates' errors follow the controls, the outcome and each other."""
    rng = np.random.default_rng(seed)
    w = rng.standard_normal((rows, controls))
    line = w.sum(axis=1) / np.sqrt(controls)
    c = 0.6 * line + rng.standard_normal(rows)
    z = 1.0 * (0.7 * c + 0.5 * line + rng.standard_normal(rows) > 0.4)
    y = 0.5 * z + 0.6 * c + 0.8 * line + rng.standard_normal(rows)
    shared = 0.4 * rng.standard_normal(rows) + w[:, ::2].sum(axis=1) / np.sqrt(2 * controls)
    coded = z + 0.15 * y + 0.3 * rng.standard_normal(rows) > 0.6
    return y, z, c, w, np.column_stack([y + shared + 0.3 * z, coded, c + shared])


def arguments(table, labeled, reviewed="yzc"):
    y, z, c, w, surrogates = table
    y, z, c = (
        np.where(labeled, each, np.nan) if name in reviewed else each
        for name, each in zip("yzc", table[:3], strict=True)
    )
    charts = {"controls": w, "reviewed_controls": c} if "c" in reviewed else {"controls": np.column_stack([w, c])}
    return {"y": y, "exposure": z, "surrogates": surrogates, "reviewed": labeled} | charts


def sample_of(table, labeled, reviewed="yzc", clusters=None, **design):
    inputs = read_inputs(**arguments(table, labeled, reviewed), clusters=clusters, **design)
    return Regression.in_memory(inputs).sample_for("auto")


def least_squares(table):
    y, z, c, w, _ = table
    return sm.OLS(y, np.column_stack([z, c, w, np.ones(len(y))])).fit(cov_type="HC2")


def hat_matrix(w):
    x = np.column_stack([np.ones(len(w)), w])
    return x @ np.linalg.pinv(x)


def known_of(k, hat, labeled):
    values, vectors = np.linalg.eigh(hat[np.ix_(labeled, labeled)])
    residuals = k - hat @ k
    root = vectors * np.sqrt(np.maximum(values, 0))
    return Known(k[labeled], residuals[labeled], residuals.T @ residuals, None, root, np.diag(hat)[labeled], None)


def by_hand(excess):
    return Pairs(None, sp.coo_array(excess), sp.csr_array(excess.shape), None, np.ones(len(excess)))


def pairs_of(folds):
    return itertools.combinations_with_replacement(range(folds), 2)


def test_with_a_fixed_prediction_it_is_the_formula_written_out():
    y, z, c, w, k = cohort(rows=80)
    rng = np.random.default_rng(1)
    a, hat, chance = np.column_stack([y, z, c]), hat_matrix(w), rng.uniform(0.2, 0.9, 80)
    labeled, coef = np.flatnonzero(rng.random(80) < chance), rng.standard_normal((3, 3))
    f = k @ coef + w @ rng.standard_normal((8, 3))
    r, f_left, weight = a - f, f - hat @ f, 1 / chance
    expected = f_left.T @ f_left
    for i in labeled:
        expected += weight[i] * (np.outer(f_left[i], r[i]) + np.outer(r[i], f_left[i]))
        expected += weight[i] * (1 - hat[i, i]) * np.outer(r[i], r[i])
        for j in labeled[labeled != i]:
            expected -= weight[i] * weight[j] * hat[i, j] * np.outer(r[i], r[j])

    count = len(labeled)
    fits = [Prediction(pair, coef, r[labeled]) for pair in pairs_of(4)]
    folds = np.array_split(rng.permutation(count), 4)
    found = estimate_products(
        known_of(k, hat, labeled), fits, folds, weight[labeled], by_hand(np.zeros((count, count)))
    )
    np.testing.assert_allclose(found.matrix, expected, rtol=1e-10)
    between = hat[np.ix_(labeled, labeled)] - np.diag(np.diag(hat)[labeled])
    np.testing.assert_allclose(found.partners.mean(axis=0), between @ (weight[:, None] * r)[labeled], atol=1e-10)


def test_over_every_sample_of_a_tiny_cohort_it_is_unbiased_even_if_the_prediction_is_fitted():
    rng, rows, count = np.random.default_rng(2), 5, 3
    a, k, w = rng.standard_normal((rows, 2)), rng.standard_normal((rows, 1)), rng.standard_normal((rows, 2))
    hat, chance, x = hat_matrix(w), np.array([0.2, 0.5, 0.35, 1.0, 0.7]), np.column_stack([k, w])
    mean = np.zeros((2, 2))
    # Each patient is in one of the folds, or is unreviewed.
    for places in map(np.array, itertools.product(range(count + 1), repeat=rows)):
        labeled = np.flatnonzero(places < count)
        fits = []
        for pair in pairs_of(count):
            training = (places < count) & ~np.isin(places, pair)
            coef = np.linalg.solve(x[training].T @ x[training] + 0.1 * np.eye(3), x[training].T @ a[training])
            fits.append(Prediction(pair, coef[:1], (a - x @ coef)[labeled]))
        folds = [np.flatnonzero(places[labeled] == fold) for fold in range(count)]
        none = by_hand(np.zeros((len(labeled), len(labeled))))
        found = estimate_products(known_of(k, hat, labeled), fits, folds, 1 / chance[labeled], none)
        mean += np.where(places < count, chance / count, 1 - chance).prod() * found.matrix
    np.testing.assert_allclose(mean, a.T @ (a - hat @ a), rtol=1e-9)


@pytest.mark.parametrize("design", ["strata", "whole clusters"])
def test_over_every_draw_of_dependent_charts_it_is_unbiased(design, monkeypatch):
    monkeypatch.setattr("sslr.data.sample.MIN_LABELS", 2)
    monkeypatch.setattr("sslr.data.sample.MIN_CLUSTERS", 2)
    rng, groups = np.random.default_rng(3), np.repeat([0, 1], [5, 4]) if design == "strata" else np.arange(12) // 2
    y, z, w = rng.standard_normal((3, len(groups)))
    if design == "strata":
        draws = [
            [*one, *two]
            for one in itertools.combinations(range(5), 3)
            for two in itertools.combinations(range(5, 9), 2)
        ]
        draws = [(np.isin(np.arange(9), rows), 1 / len(draws)) for rows in draws]
        stated = {"strata": groups}
    else:
        draws = [(np.array(chosen)[groups], 0.5**6) for chosen in itertools.product([False, True], repeat=6)]
        stated = {"clusters": groups, "probabilities": np.full(12, 0.5)}
        # The weights as they are: scaling them to a fixed sum makes a ratio, which no estimator has without bias.
        monkeypatch.setattr("sslr.estimators.reviewed.pairs.chart_weights", lambda each: 1 / each.draw.probability)
    a, hat, mean = np.column_stack([y, z]), hat_matrix(w), np.zeros((2, 2))
    for labeled, chance in draws:
        rows = np.flatnonzero(labeled)
        weights = 1 / np.bincount(groups, labeled)[groups[rows]] * np.bincount(groups)[groups[rows]]
        if design == "whole clusters":
            weights = np.full(len(rows), 2.0)
        if 2 < len(rows) < len(labeled):
            inputs = read_inputs(y, np.where(labeled, z, np.nan), w, reviewed=labeled, **stated)
            dependent = pairs_of_charts(Regression.in_memory(inputs).sample_for("auto"))
        else:
            # Too few or too many for a sample, so by hand: a pair within a cluster has the weight 2, and not 4.
            fellows = (groups[rows, None] == groups[rows]) & ~np.eye(len(rows), dtype=bool)
            dependent = by_hand(-2 * hat[np.ix_(rows, rows)] * fellows)
        fits = [Prediction((0, 0), np.zeros((1, 2)), a[rows])]
        known = known_of(np.zeros((len(a), 1)), hat, rows)
        mean += chance * estimate_products(known, fits, [np.arange(len(rows))], weights, dependent).matrix
    np.testing.assert_allclose(mean, a.T @ (a - hat @ a), rtol=1e-9)


@pytest.mark.parametrize("controls", [8, 150])
def test_the_predictions_hold_nothing_of_their_folds_and_split_into_k_and_the_controls(controls):
    table, labeled = cohort(controls=controls), np.arange(600) < 100
    sample = sample_of(table, labeled)
    folds, known, values = sample.covariates.folds(0, 4), known_columns(sample.covariates), variables_of(sample).values
    fits, _ = predictions(sample, folds)
    hat = hat_matrix(table[3])
    k = (table[4] - table[4].mean(axis=0)) / table[4].std(axis=0)
    np.testing.assert_allclose(known.residuals[:, 1:], (k - hat @ k)[labeled], atol=1e-9)
    np.testing.assert_allclose(known.hat_root @ known.hat_root.T, hat[:100, :100], atol=1e-10)
    if controls < 100:
        for fit in fits:
            rest = values - fit.errors - known.values @ fit.coef
            np.testing.assert_allclose(rest, hat_matrix(table[3][labeled]) @ rest, atol=1e-8)

    # Each is the ridge regression on the other charts, with the choices that were made on all of them.
    ridge, targets = prediction._regressions(sample).ridge, prediction._regressions(sample).targets
    for pair, found in ridge.fits_without_pairs(folds, targets, 5).items():
        training = np.setdiff1d(np.arange(100), np.concatenate([folds[number] for number in pair]))
        basis = ridge.basis[training]
        expected = np.linalg.solve(basis.T @ basis + np.diag(1 / ridge.weights[5] - 1), basis.T @ targets[training])
        np.testing.assert_allclose(found, expected, atol=1e-7)


def test_the_pairs_variance_is_its_double_sum():
    table, labeled = cohort(), np.arange(600) % 6 == 0
    sample = sample_of(table, labeled)
    solution = solve_split(sample, 0)
    u, e = solution.instrument.error.mean(axis=0), solution.residual.error.mean(axis=0)
    hat = hat_matrix(table[3])[np.ix_(labeled, labeled)]
    terms = [
        hat[i, j] ** 2 * (u[i] ** 2 * e[j] ** 2 + u[i] * e[i] * u[j] * e[j])
        for i, j in itertools.permutations(range(100), 2)
    ]
    assert pairs_variance(sample, solution) == pytest.approx(30**2 * sum(terms))


@pytest.mark.parametrize("reviewed", ["z", "c", "yz", "yzc"])
def test_with_every_chart_it_is_least_squares(reviewed):
    table = cohort()
    expected = least_squares(table)
    found = sslr.fit(**arguments(table, np.ones(600, bool), reviewed))
    assert found.estimate == pytest.approx(expected.params[0], rel=1e-9)
    # And it comes to that smoothly: here one patient is unreviewed.
    nearly = sslr.fit(**arguments(table, np.arange(600) > 0, reviewed))
    assert nearly.method == "ss-reviewed"
    assert nearly.estimate == pytest.approx(expected.params[0], abs=0.1 * expected.bse[0])
    assert nearly.std_error == pytest.approx(expected.bse[0], rel=0.1)


def test_with_only_the_outcome_reviewed_the_mask_changes_nothing():
    y, z, _, w, surrogates = cohort()
    labeled = np.arange(600) % 4 == 0
    expected = sslr.fit(np.where(labeled, y, np.nan), z, w, surrogates=surrogates)
    assert sslr.fit(np.where(labeled, y, np.nan), z, w, surrogates=surrogates, reviewed=labeled) == expected
    assert sslr.fit(np.where(labeled, y, 0), z, w, surrogates=surrogates, reviewed=labeled) == expected


def test_units_repeats_and_sparse_controls_do_not_matter():
    table, labeled = cohort(), np.arange(600) % 4 == 0
    given = arguments(table, labeled)
    expected = sslr.fit(**given)
    c = given["reviewed_controls"]
    changed = given | {
        "y": 3 * given["y"] + 100,
        "exposure": 10 * given["exposure"] - 7,
        "controls": sp.csr_array(given["controls"] * 50),
        "surrogates": given["surrogates"] * [2, -1, 1e4] + 9,
        "reviewed_controls": np.column_stack([1e3 - 5 * c, c, 0 * c + 1, table[3][:, 2]]),
    }
    found = sslr.fit(**changed)
    assert (found.estimate, found.std_error) == pytest.approx(
        (0.3 * expected.estimate, 0.3 * expected.std_error), rel=1e-6
    )
    assert found.controls == expected.controls == 9


@pytest.mark.slow
@pytest.mark.parametrize(("reviewed", "controls", "by_outcome"), [("yzc", 150, False), ("z", 8, True), ("c", 8, False)])
def test_over_draws_of_the_charts_it_centres_on_least_squares_and_its_variance_is_right(reviewed, controls, by_outcome):
    table, rng = cohort(4, 3000, controls), np.random.default_rng(5)
    chance = np.where(table[0] > 1.5, 0.12, 0.03) if by_outcome else np.full(3000, 0.04)
    design = {"probabilities": chance, "surrogates": table[4][:, ["yzc".index(name) for name in reviewed]]}
    found = [sslr.fit(**arguments(table, rng.random(3000) < chance, reviewed) | design) for _ in range(120)]
    expected = least_squares(table)
    errors = np.array([each.estimate for each in found]) - expected.params[0]
    assert abs(errors.mean()) < 3.3 * errors.std() / np.sqrt(120)
    # The cohort is fixed here, so its part of the variance is not in the errors.
    stated = np.sqrt(np.mean([each.std_error**2 for each in found]) - expected.bse[0] ** 2)
    assert 0.85 < stated / errors.std() < 1.35
    coded = sm.OLS(table[0], np.column_stack([table[4][:, 1:], table[3], np.ones(3000)])).fit().params[0]
    assert abs(coded - expected.params[0]) > 10 * abs(errors.mean())


@pytest.mark.slow
@pytest.mark.parametrize("stated", ["strata", "clusters"])
def test_a_few_charts_from_each_of_many_sites_that_are_controls_too(stated):
    """The charts of one site teach its effect to each other, and their pairs have to take it out again."""
    rng, site = np.random.default_rng(8), np.arange(2000) % 50
    w = np.eye(50)[site][:, 1:]
    found = []
    for _ in range(150):
        effect = rng.standard_normal(50)[site]
        z = effect + rng.standard_normal(2000)
        y = 0.3 * z + effect + rng.standard_normal(2000)
        labeled = np.arange(2000) < 200 if stated == "strata" else rng.permutation(2000) < 200
        found.append(
            sslr.fit(*(np.where(labeled, each, np.nan) for each in (y, z)), w, reviewed=labeled, **{stated: site})
        )
    errors = np.array([each.estimate for each in found]) - 0.3
    assert abs(np.median(errors)) < 0.35 * errors.std()
    assert np.mean([each.std_error for each in found]) < 2 * errors.std()
    assert np.mean([each.conf_int()[0] < 0.3 < each.conf_int()[1] for each in found]) > 0.9


def test_the_adjusted_means_are_by_the_true_exposure():
    table, labeled = cohort(6, 6000), np.arange(6000) % 3 == 0
    y, z, c, w, _ = table
    sample = sample_of(table, labeled)
    found = group_means(sample, sslr.fit(**arguments(table, labeled)), y[labeled], z[labeled] == 1, 0.95)
    left = sm.OLS(z, np.column_stack([w, c, np.ones(6000)])).fit().resid
    for mean, group in ((found.exposed, z == 1), (found.unexposed, z == 0)):
        assert mean.low < np.average(y[group], weights=left[group]) < mean.high < mean.low + 0.4


def test_a_surrogate_that_made_no_error_leaves_room_for_one():
    y, z, _, w, _ = cohort(rows=6000)
    labeled = np.arange(6000) < 100
    found = sslr.fit(y, np.where(labeled, z, np.nan), w, surrogates=z, reviewed=labeled)
    everyone = sslr.fit(y, z, w)
    assert found.estimate == pytest.approx(everyone.estimate, abs=0.2 * everyone.std_error)
    assert 1.3 < found.std_error / everyone.std_error < 3


@pytest.mark.parametrize("sign", [1, -1])
def test_the_interval_holds_when_the_largest_stratum_shows_none_of_its_errors(sign):
    """About three are expected. Without them the estimate is too far from zero, and its standard error small."""
    rng = np.random.default_rng(0)
    w = rng.random((6000, 3))
    z = 1.0 * (rng.random(6000) < 0.15)
    y = 1.0 * (rng.random(6000) < 0.08 + 0.4 * z)
    coded = z * (rng.random(6000) < 0.82)
    strata, truth = 2 * coded + y, sslr.fit(sign * y, z, w).estimate
    covered, within_two_errors = [], []
    for _ in range(20):
        labeled = np.zeros(6000, bool)
        for stratum in range(4):
            pool = (strata == stratum) & ((z == 0) | (stratum > 0))
            labeled[rng.choice(np.flatnonzero(pool), 100, replace=False)] = True
        found = sslr.fit(sign * y, np.where(labeled, z, np.nan), w, surrogates=coded, reviewed=labeled, strata=strata)
        low, high = found.conf_int()
        within_two_errors.append(abs(found.estimate - truth) < 2 * found.std_error)
        covered.append(low < truth < high)
    assert np.mean(within_two_errors) <= 0.5
    assert np.mean(covered) >= 0.9


def test_with_few_events_it_does_not_advise_the_estimator_that_ran():
    y, _, c, w, surrogates = cohort()
    labeled = np.arange(600) < 100
    rare = 1.0 * (y > np.sort(y[labeled])[-4])
    found = sslr.fit(rare, np.where(labeled, c, np.nan), w, surrogates=surrogates[:, 2], reviewed=labeled)
    [note] = [each for each in found.warnings if "fewer than 5 events" in each]
    assert "Use auto" not in note


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda given: {"reviewed": None}, "reviewed_controls needs `reviewed`"),
        (lambda given: {"reviewed": None, "reviewed_controls": None}, "pass `reviewed`"),
        (lambda given: {"reviewed": np.flatnonzero(given["reviewed"])}, "not a list of the reviewed rows"),
        (lambda given: {"reviewed": np.arange(600) < 300}, r"y is missing \(NaN\) in rows where `reviewed` is true"),
        (lambda given: {"reviewed_controls": np.zeros(5)}, "reviewed_controls has 5"),
        (lambda given: {"controls": given["reviewed_controls"]}, "pass it in `reviewed_controls`"),
        (lambda given: {"exposure": 0 * given["exposure"]}, "exposure is constant among the labeled"),
        (lambda given: {"reviewed_controls": given["exposure"]}, "nothing of the exposure"),
        (lambda given: {"reviewed_controls": np.random.default_rng(0).random((600, 40))}, "too few for so many"),
        (lambda given: {"controls": np.random.default_rng(0).random((600, 500))}, "more patients than controls"),
        (lambda given: {"method": "ss-assisted"}, "ss-assisted needs the exposure and every control for all rows"),
        (lambda given: {"method": "ss-dr"}, "ss-dr needs the exposure and every control for all rows"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(change, message):
    given = arguments(cohort(), np.arange(600) % 4 == 0)
    with pytest.raises(sslr.InputError, match=message):
        sslr.fit(**given | change(given))


def test_a_supervised_estimator_takes_the_charts_as_they_are():
    table, labeled = cohort(), np.arange(600) % 4 == 0
    y, z, c, w, _ = table
    expected = sslr.fit(np.where(labeled, y, np.nan), z, np.column_stack([c, w]), "dr")
    assert sslr.fit(**arguments(table, labeled), method="dr").estimate == pytest.approx(expected.estimate, rel=1e-9)
