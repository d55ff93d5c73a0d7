import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy import stats

import sslr
from benchmarks.stress_designs import linear
from sslr.estimators.regression import estimate_split
from sslr.simulation.designs import DESIGNS
from sslr.solvers.lasso import LassoPath
from tests.sslr.draws import THETA, covers, draw, regression

METHODS = list(sslr.METHODS)
WITH_INTERVAL = [name for name in METHODS if name not in ("lasso", "plug-in", "s-ssl", "zb")]


def numbers(result, factor=1.0):
    values = [value * factor for value in (result.estimate, result.std_error) if value is not None]
    return values or [result.p_value]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_units_and_origins_do_not_matter(method):
    y, z, w = draw()
    moved = w.copy()
    moved[:, 0] += 1e9
    moved[:, 1] *= 1e-9
    moved[:, 2] = 1e6 * moved[:, 2] - 5
    expected = numbers(sslr.fit(y, z, w, method), 1e3 / 1e-4)
    assert numbers(sslr.fit(1e3 * y + 1e8, 1e-4 * z - 7, moved, method)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_constant_and_duplicated_controls_change_nothing(method):
    y, z, w = draw()
    padded = np.column_stack([np.full(len(y), 0.1), w, 3 - 2 * w[:, 0], w[:, 5], np.zeros(len(y)), np.isnan(y)])
    assert numbers(sslr.fit(y, z, padded, method)) == pytest.approx(numbers(sslr.fit(y, z, w, method)), rel=1e-7)


@pytest.mark.parametrize("method", WITH_INTERVAL)
def test_collinear_controls_are_harmless(method):
    y, z, w = draw(labeled=300)
    plain = sslr.fit(y, z, w, method)
    padded = sslr.fit(y, z, np.column_stack([w, w[:, :10] - w[:, 10:20]]), method)
    assert padded.converged
    assert abs(padded.estimate - plain.estimate) < plain.std_error


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("unlabeled", "controls"), [(0, 0), (50, 0), (0, 10), (1, 10), (3, 1)])
def test_few_or_no_controls_and_unlabeled_rows_work(method, unlabeled, controls):
    y, z, w = draw(unlabeled=unlabeled)
    assert np.isfinite(numbers(sslr.fit(y, z, w[:, :controls], method))).all()


def test_without_controls_it_is_the_simple_slope():
    y, z, _ = draw()
    assert sslr.fit(y, z, None).estimate == pytest.approx(np.polyfit(z[:80], y[:80], 1)[0])


@pytest.mark.parametrize("method", ["auto", "ss-sr-modified", "ss-dr"])
def test_arrays_frames_and_sparse_matrices_agree(method):
    y, z, w = draw()
    w[np.random.default_rng(0).random(w.shape) > 0.06] = 0
    expected = numbers(sslr.fit(y, z, w, method))
    frame = (pd.Series(y, dtype="Float64"), pd.DataFrame({"z": z}), pd.DataFrame(w))
    for arguments in (frame, (list(y), z, sp.coo_matrix(w)), (np.ma.masked_invalid(y), z, sp.csc_array(w))):
        assert numbers(sslr.fit(*arguments, method)) == pytest.approx(expected, rel=1e-8)


def test_the_arguments_are_left_unchanged():
    arguments = draw()
    copies = [argument.copy() for argument in arguments]
    sslr.fit(*arguments)
    for argument, copy in zip(arguments, copies, strict=True):
        np.testing.assert_array_equal(argument, copy)


def with_value(values, value):
    values = values.copy()
    values[3] = value
    return values


BAD_INPUT = {
    "exposure is constant": lambda y, z, w: (y, np.full_like(z, 0.1), w),
    "constant among the labeled": lambda y, z, w: (y, np.where(np.isnan(y), z, 2.0), w),
    "controls determine the exposure": lambda y, z, w: (y, w[:, 0] - 2 * w[:, 1] + 1e6, w),
    "determine the exposure exactly": lambda y, z, w: (y, np.where(np.isnan(y), z, w[:, 0]), w),
    "outcome is constant": lambda y, z, w: (y * 0 + 0.3, z, w),
    "too few labeled": lambda y, z, w: (y[70:], z[70:], w[70:]),
    "too few labeled rows": lambda y, z, w: (y * np.nan, z, w),
    "y holds infinite": lambda y, z, w: (with_value(y, np.inf), z, w),
    "exposure holds infinite": lambda y, z, w: (y, with_value(z, -np.inf), w),
    "exposure holds missing": lambda y, z, w: (y, with_value(z, np.nan), w),
    "column 0 holds infinite": lambda y, z, w: (y, z, sp.csr_array(with_value(w, np.inf))),
    "control 0 holds missing": lambda y, z, w: (y, z, pd.DataFrame(with_value(w, np.nan))),
    "lengths do not match": lambda y, z, w: (y[:80], z, w),
    "must be one column": lambda y, z, w: (y, w, w),
    "'name' must hold real numbers": lambda y, z, w: (y, z, pd.DataFrame({"name": ["SECRET"] * len(y)})),
    "'site' is categorical": lambda y, z, w: (y, z, pd.DataFrame({"site": pd.Categorical(np.arange(len(y)) % 3)})),
    "different indexes": lambda y, z, w: (pd.Series(y), pd.Series(z).iloc[::-1], w),
    "too large": lambda y, z, w: (y, z, w * 1e200),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("cause", BAD_INPUT)
@pytest.mark.parametrize("method", ["auto", "dr"])
def test_bad_input_names_its_cause(cause, method):
    with pytest.raises(ValueError, match=cause) as raised:
        sslr.fit(*BAD_INPUT[cause](*draw()), method)
    assert "SECRET" not in str(raised.value)
    assert raised.value.__context__ is None


@pytest.mark.parametrize("method", ["auto", "ss-sr", "dfa"])
def test_a_determined_exposure_is_refused_with_more_controls_than_rows(method):
    y, _, w = draw(unlabeled=20, controls=300)
    with pytest.raises(ValueError, match="determine the exposure"):
        sslr.fit(y, w[:, :3].sum(axis=1), w, method)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": "ss_sr"}, "Did you mean 'ss-sr'"),
        ({"repeats": 0}, "repeats"),
        ({"seed": -1}, "seed"),
        ({"variance": "x"}, "variance"),
    ],
)
def test_bad_settings_name_their_cause(settings, cause):
    with pytest.raises(ValueError, match=cause):
        sslr.fit(*draw(), **settings)


def test_auto_says_what_it_assumes_with_too_few_rows():
    assert sslr.fit(*draw()).method == "ss-proj"
    wide = draw(unlabeled=20, controls=120)
    result = sslr.fit(*wide)
    assert result.method == "ss-proj-ridge"
    assert "This result assumes" in str(result)
    with pytest.raises(ValueError, match="as many controls as rows"):
        sslr.fit(*wide, "ss-proj")


def test_repeated_splits_are_combined_by_medians():
    arrays = draw()
    result, sample = sslr.fit(*arrays, "ss-sr", repeats=7), regression(*arrays, repeats=7).sample_for("ss-sr")
    splits = [estimate_split(sample, "ss-sr", split) for split in range(7)]
    values, errors = sample.unit * np.array([(one.value, one.std_error) for one in splits]).T
    assert len(set(values)) == 7
    assert result.estimate == pytest.approx(np.median(values))
    assert result.std_error**2 == pytest.approx(np.median(errors**2 + (values - np.median(values)) ** 2))
    assert result.p_value == pytest.approx(2 * stats.norm.sf(abs(result.estimate) / result.std_error))


@pytest.mark.parametrize("method", ["auto", "ss-sr", "ss-dfa", "ss-dr", "lasso"])
def test_a_solver_that_did_not_converge_shows_in_the_result(method, monkeypatch):
    monkeypatch.setattr(LassoPath.__init__, "__defaults__", (0, 1))
    result = sslr.fit(*draw(), method)
    assert not result.converged
    assert "did not converge" in str(result)


@pytest.mark.parametrize("method", WITH_INTERVAL)
def test_rare_codes_and_a_rare_exposure_give_a_finite_interval(method):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        w = (rng.random((400, 60)) < rng.uniform(0.002, 0.03, 60)).astype(float)
        z = (rng.random(400) < 0.15).astype(float)
        y = np.where(np.arange(400) < 100, THETA * z + rng.standard_normal(400), np.nan)
        result = sslr.fit(y, z, w, method)
        assert abs(result.estimate - THETA) < 4 * result.std_error < 12


@pytest.mark.slow
def test_auto_covers_under_many_weak_confounders_where_the_supervised_form_fails():
    design = DESIGNS["weak"]
    draws = [design.generate(np.random.default_rng(seed), 150, 600, 300) for seed in range(150)]
    fits = [regression(np.where(np.arange(750) < 150, y, np.nan), z, w) for y, z, w in draws]
    assert np.mean([covers(fit.fit("auto"), design.theta) for fit in fits]) >= 0.88
    assert np.mean([covers(fit.fit("dr"), design.theta) for fit in fits]) < 0.5


def test_rare_codes_that_fit_the_exposure_by_chance_do_not_determine_it():
    rng = np.random.default_rng(0)
    w = np.eye(100)[:, :90]
    z = np.where(np.arange(100) < 90, rng.random(100) < 0.3, 0.0)
    assert np.isfinite(sslr.fit(THETA * z + rng.standard_normal(100), z, w, "dr").std_error)


@pytest.mark.slow
def test_with_few_labels_and_a_dense_outcome_the_interval_stays_finite_and_moderate():
    widths = [np.ptp(sslr.fit(*linear(np.random.default_rng(seed), 30, 400, 80)[:3]).conf_int()) for seed in range(200)]
    assert max(widths) < 5 * np.median(widths)
