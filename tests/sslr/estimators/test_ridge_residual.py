import numpy as np
import pytest

import sslr
from benchmarks.review_designs import draw_charts
from benchmarks.wide_designs import factors, strong_and_weak
from sslr.data.covariates import with_one_intercept
from sslr.estimators.lassos import exposure_lasso
from sslr.estimators.projection import ridge_residual
from sslr.estimators.projection.ridge_residual import ridge_projection
from tests.sslr.draws import covers, regression


def fitted(cohort, rng, way="random", **options):
    labeled, design = draw_charts(cohort, way, rng)
    return sslr.fit(np.where(labeled, cohort.y, np.nan), cohort.z, cohort.w, **design | options)


@pytest.mark.parametrize("controls", [145, 300])
def test_the_instrument_from_the_moments_is_the_one_written_with_the_rows(controls, monkeypatch):
    monkeypatch.setattr(ridge_residual, "EXPLAINED", np.array([0.5]))
    monkeypatch.setattr(ridge_residual, "MAX_FACTOR_SHARE", 0)
    rng = np.random.default_rng(0)
    w = rng.standard_normal((150, controls))
    z = 2 * w[:, 0] + w @ rng.normal(0, 0.03, controls) + rng.standard_normal(150)
    y = np.where(np.arange(150) < 60, z + rng.standard_normal(150), np.nan)
    covariates = with_one_intercept(regression(y, z, w).sample_for("auto").covariates)
    projection = ridge_projection(covariates)
    x = np.column_stack([z, w])
    x = (x - x.mean(axis=0)) / covariates.scale
    z, kernel, strong = x[:, 0], x[:, 1:] @ x[:, 1:].T / controls, x[:, projection.diffuse.strong]
    assert 1 in projection.diffuse.strong and set(projection.columns) == set(
        np.flatnonzero(exposure_lasso(covariates).coef)
    )

    precision = np.linalg.inv(kernel + np.trace(kernel) / 148 * np.eye(150))
    fit = kernel @ precision @ (z - strong @ np.linalg.solve(strong.T @ precision @ strong, strong.T @ precision @ z))
    ridge, removed = np.linalg.inv(kernel + 0.5 * np.eye(150)), np.column_stack([x[:, projection.columns], fit])
    expected = ridge @ (z - removed @ np.linalg.solve(removed.T @ ridge @ removed, removed.T @ ridge @ z))
    expected *= expected @ z / (expected @ expected)
    np.testing.assert_allclose(x @ projection.weights, expected, atol=0.01)
    np.testing.assert_allclose(projection.diffuse.fit, (fit / fit.std())[:60], atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("design", "assisted"), [(strong_and_weak, False), (factors, True)])
def test_it_covers_with_more_controls_than_rows_and_says_what_it_assumes(design, assisted):
    results = []
    for rng in map(np.random.default_rng, range(40)):
        cohort = design(rng, 1.25)
        results.append(fitted(cohort, rng, "by S", surrogates=cohort.surrogates) if assisted else fitted(cohort, rng))
    errors = [result.estimate - cohort.theta for result in results]
    assert np.mean([covers(result) for result in results]) >= 0.85 and abs(np.mean(errors)) < 0.5 * np.std(errors)
    assert results[0].method == ("ss-assisted" if assisted else "ss-proj-ridge")
    assert "spread over the controls without pattern" in results[0].warnings[0]


def test_one_more_control_makes_no_jump_at_the_switch():
    rng = np.random.default_rng(0)
    cohort = strong_and_weak(rng, 0.76)
    y = np.where(np.arange(400) < 200, cohort.y, np.nan)
    before, after = (sslr.fit(y, cohort.z, cohort.w[:, :count]) for count in (300, 301))
    assert (before.method, after.method) == ("ss-proj", "ss-proj-ridge")
    assert after.std_error == pytest.approx(before.std_error, rel=0.15)
    assert after.estimate == pytest.approx(before.estimate, abs=0.5 * before.std_error)
