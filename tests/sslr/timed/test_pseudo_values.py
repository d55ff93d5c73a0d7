import numpy as np
import pytest
import scipy.sparse as sp
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

from sslr.data.rows import Rows
from sslr.data.splits import hashed_folds
from sslr.timed import leaving as leaving_module
from sslr.timed.charts import event_changes_leaving
from sslr.timed.leaving import Leaving, cox_coefficients
from sslr.timed.pseudo_values import pseudo_values
from sslr.timed.scores import covariates_from, learn_scorer, surprises
from sslr.timed.times import AT_HORIZON, EVENT_FREE_TIME, FIRST_OF_CURVE, Times, curve_times

HORIZON = 30


def times_from(event, last, death=np.inf, horizon=HORIZON):
    known_on = np.minimum(np.minimum(event, death), horizon)
    left = last < known_on
    return Times(np.minimum(last, known_on) * 1.0, left, 1.0 * ((event == known_on) & ~left), horizon)


def plain(times, covariates=None, weights=None):
    group, weights = np.zeros(len(times), np.intp), np.ones(len(times)) if weights is None else weights
    leaving = Leaving.fitted(times, group, np.empty((len(times), 0)) if covariates is None else covariates, weights)
    return pseudo_values(times, leaving, group, weights), leaving


def test_their_means_and_spread_are_those_of_kaplan_meier_and_greenwood():
    random = np.random.default_rng(0)
    times = times_from(random.integers(1, 60, 4_000), random.integers(0, 50, 4_000))
    values, curve = plain(times)[0], SurvfuncRight(times.time, times.value)
    by_time = [1 - curve.surv_prob[curve.surv_times <= moment][-1] for moment in (*curve_times(HORIZON), HORIZON)]
    np.testing.assert_allclose([*values.mean(axis=0)[FIRST_OF_CURVE:], values[:, AT_HORIZON].mean()], by_time)
    area = np.append(1, curve.surv_prob) @ np.diff([0, *curve.surv_times, HORIZON])
    assert values[:, EVENT_FREE_TIME].mean() == pytest.approx(area)
    assert values[:, AT_HORIZON].std() / np.sqrt(4_000) == pytest.approx(curve.surv_prob_se[-1], rel=1e-6)


def test_a_competing_event_gives_aalen_and_johansen():
    random = np.random.default_rng(1)
    event, death, last = (random.integers(1, 70, 900) for _ in range(3))
    times = times_from(event, last, death)
    status = np.select([times.value == 1, ~times.left & (death <= HORIZON)], [1, 2])
    assert plain(times)[0][:, AT_HORIZON].mean() == pytest.approx(CumIncidenceRight(times.time, status).cinc[0][-1])


def test_they_follow_the_formula_for_each_patient():
    random = np.random.default_rng(2)
    x, weights = random.normal(size=(150, 1)), random.uniform(1, 5, 150)
    times = times_from(random.integers(1, 50, 150), np.floor(random.exponential(40 * np.exp(-0.7 * x[:, 0]))))
    values, leaving = plain(times, x, weights)
    curves = np.array([leaving.staying_curve(patient) for patient in range(150)])
    until_own_time = np.array(
        [curve[np.sum(leaving.steps < time)] for curve, time in zip(curves, times.time, strict=True)]
    )
    expected = ~times.left * times.value / until_own_time
    for at, step in enumerate(leaving.steps[:-1]):
        later = ~times.left & (times.time > step)
        outlook = np.average(times.value[later], weights=(weights / until_own_time)[later])
        leaves = times.left & (times.time == step)
        chance = 1 - curves[:, at + 1] / curves[:, at]
        expected += ((times.time > step) | leaves) * (leaves - chance) * outlook / curves[:, at + 1]
    assert np.ptp(leaving.log_relative) > 1
    np.testing.assert_allclose(values[:, AT_HORIZON], expected, atol=1e-10)


def test_where_nobody_left_they_are_the_outcome():
    times = times_from(np.arange(1, 60), np.full(59, 99))
    np.testing.assert_array_equal(plain(times)[0], times.measures)


def test_the_coefficients_are_those_of_a_stratified_cox_model(monkeypatch):
    monkeypatch.setattr(leaving_module, "PRIOR_SPREAD", 1e6)
    random = np.random.default_rng(3)
    x, group = random.normal(size=(500, 2)), random.integers(0, 2, 500)
    last = np.floor(random.exponential(30 * np.exp(-x @ [0.6, -0.3] - group)))
    times = times_from(random.integers(1, 60, 500), last)
    steps = np.append(np.unique(times.time[times.left]), HORIZON)
    # An event on a day of leaving comes first.
    theirs = PHReg(times.time + 0.5 * times.left, x, times.left, strata=group).fit().params
    np.testing.assert_allclose(cox_coefficients(times, steps, group, x, np.ones(500), np.zeros(500)), theirs, atol=1e-4)


def test_so_many_times_that_they_share_steps_change_little(monkeypatch):
    random = np.random.default_rng(4)
    times = times_from(random.exponential(40, 5_000), random.exponential(30, 5_000))
    exact = plain(times)[0].mean(axis=0)
    monkeypatch.setattr(leaving_module, "MOST_STEPS", 500)
    np.testing.assert_allclose(plain(times)[0].mean(axis=0), exact, rtol=2e-3)


def coded_rows(random, count, codes):
    flags = random.random((count, codes)) < 0.1 * np.exp(0.5 * random.normal(size=(count, 1)))
    keys = np.arange(count, dtype=np.uint64)
    rows = Rows(random.normal(size=(count, 1)), sp.csr_array(1.0 * flags), keys, folds=hashed_folds(keys, 0))
    sickness = flags @ random.uniform(0, 1, codes)
    return rows, (sickness - sickness.mean()) / sickness.std()


def test_many_codes_that_make_patients_leave_are_allowed_for():
    random = np.random.default_rng(5)
    rows, sickness = coded_rows(random, 30_000, 100)
    event = np.ceil(random.exponential(100 * np.exp(-0.8 * sickness)))
    times = times_from(event, np.floor(random.exponential(40 * np.exp(-0.7 * sickness))))
    scores = learn_scorer(rows, np.arange(101), surprises(times, np.zeros(30_000, np.intp))).scores(rows)
    truth = np.mean(event <= HORIZON)
    by_group, by_controls = (plain(times, each)[0][:, AT_HORIZON].mean() for each in (None, covariates_from(scores)))
    assert truth - by_group > 0.025 and abs(truth - by_controls) < 0.008


def test_a_score_does_not_know_its_own_patient():
    random = np.random.default_rng(6)
    rows, noise = coded_rows(random, 600, 400)[0], random.normal(size=600)
    scores = learn_scorer(rows, np.arange(401), noise).scores(rows)
    assert not np.ptp(scores) or np.corrcoef(scores, noise)[0, 1] < 0.12


@pytest.mark.parametrize(("fatal", "alarms"), [(0.0, range(3)), (0.5, [100])])
def test_an_event_that_ends_the_record_is_noticed_and_no_other(fatal, alarms):
    found = 0
    for seed in range(100):
        random = np.random.default_rng(seed)
        event, last = np.ceil(random.exponential(100, 4_000)), np.floor(random.exponential(80, 4_000))
        last = np.where(random.random(4_000) < fatal, np.minimum(last, event), last)
        ends, charts = times_from(np.inf, last), slice(400)
        leaving = plain(ends)[1].take(charts)
        found += event_changes_leaving(times_from(event, last).take(charts), ends.take(charts), leaving, np.ones(400))
    assert found in alarms


@pytest.mark.parametrize(("horizon", "times"), [(365, range(50, 351, 50)), (5, np.arange(1, 10) / 2), (-1, [])])
def test_the_curves_have_round_times(horizon, times):
    assert curve_times(horizon) == list(times)
