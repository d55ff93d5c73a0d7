"""Each estimator against a slow transcription of docs/methods.md on the rows, with scikit-learn and cvxpy."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.linear_model import Lasso

import sslr
from sslr.data.splits import hashed_folds, scramble, shuffled_ranks
from sslr.estimators.safe_ssl import grow_forest
from sslr.solvers.ridge import PENALTY_GRID, RidgeSmoothers
from tests.sslr.draws import draw

SEED = 3
# With Ẑ regressed out, its own controls are collinear, and the duality gap stalls just above the tolerance.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def centre(values):
    return values - values.mean(axis=0)


def lasso(x, y, penalty):
    return Lasso(penalty, fit_intercept=False, tol=1e-11, max_iter=20_000).fit(x, y).coef_


@dataclass
class Data:
    """Centred by cohort and scaled. `x` is labeled, `extra` unlabeled, and column 0 the exposure."""

    x: np.ndarray
    extra: np.ndarray
    y: np.ndarray
    unit: float

    @classmethod
    def of(cls, y, z, w, semi_supervised=True):
        known, raw = ~np.isnan(y), np.column_stack([z, w])
        x, extra = centre(raw[known]), centre(raw[~known]) if semi_supervised else raw[:0]
        scale = np.vstack([x, extra]).std(axis=0)
        return cls(x / scale, extra / scale, centre(y[known]) / y[known].std(), y[known].std() / scale[0])

    @property
    def pooled(self):
        return np.vstack([self.x, self.extra])

    def ranks(self, purpose=0):
        return shuffled_ranks(np.arange(len(self.x), dtype=np.uint64), SEED, 0, purpose)

    @property
    def extra_keys(self):
        return np.arange(len(self.x), len(self.pooled), dtype=np.uint64)

    def split(self, fold):
        """Training and held-out rows of both cohorts, each about its cohort's training mean."""
        parts = [(self.x, self.ranks() % 5 == fold), (self.extra, hashed_folds(self.extra_keys, SEED) == fold)]
        parts = [(x[~held] - x[~held].mean(0), x[held] - x[~held].mean(0)) for x, held in parts if len(x)]
        return np.vstack([part[0] for part in parts]), np.vstack([part[1] for part in parts])

    def noise_level(self, rows):
        return np.sqrt(np.log(self.x.shape[1] - 1) / rows)

    def exposure_penalty(self):
        def error(penalty):
            splits = map(self.split, range(5))
            return sum(np.sum((b[:, 0] - b[:, 1:] @ lasso(a[:, 1:], a[:, 0], penalty)) ** 2) for a, b in splits)

        return min(grid(self.pooled[:, 1:], self.pooled[:, 0]), key=error)

    def outcome_fit(self, fold, penalty):
        held = self.ranks() % 5 == fold
        coef = lasso(centre(self.x[~held]), centre(self.y[~held]), penalty)
        return coef, self.y[held] - self.y[~held].mean() - (self.x[held] - self.x[~held].mean(0)) @ coef

    def outcome_penalty(self):
        return min(grid(self.x, self.y), key=lambda p: sum(np.sum(self.outcome_fit(k, p)[1] ** 2) for k in range(5)))


def grid(x, y):
    return np.abs(x.T @ y).max() / len(y) * np.geomspace(1, 0.02, 30)


def residual(x, beta):
    return x[:, 0] - x[:, 1:] @ beta


def direction(w, target, penalty, bound=None):
    u = cp.Variable(w.shape[1])
    constraints = [cp.abs(target - w.T @ w / len(w) @ u) <= penalty, *([cp.abs(w @ u) <= bound] if bound else [])]
    cp.Problem(cp.Minimize(cp.sum_squares(w @ u)), constraints).solve(cp.CLARABEL)
    return u.value


def dantzig(*constraints):
    """Each constraint is (W, z, λ) and bounds mean W(z − W'β)."""
    beta = cp.Variable(constraints[0][0].shape[1])
    bounds = [cp.abs(w.T @ z / len(z) - w.T @ w / len(z) @ beta) <= penalty for w, z, penalty in constraints]
    cp.Problem(cp.Minimize(cp.norm1(beta)), bounds).solve(cp.CLARABEL)
    return beta.value


def assert_matches(result, data, estimate, std_error=None):
    assert result.estimate == pytest.approx(estimate * data.unit, rel=1e-5)
    assert result.std_error == (None if std_error is None else pytest.approx(std_error * data.unit, rel=1e-5))


@pytest.fixture(scope="module")
def arrays():
    return draw(controls=20)


def test_both_penalties_minimise_the_held_out_error(arrays):
    for method, semi_supervised in (("ss-dr", True), ("dr", False)):
        data, tuning = Data.of(*arrays, semi_supervised), sslr.fit(*arrays, method, SEED).tuning
        assert tuning["lambda_exposure"] == pytest.approx(data.exposure_penalty())
        assert tuning["lambda_outcome"] == pytest.approx(data.outcome_penalty())


@pytest.mark.parametrize(("method", "variance"), [("ss-sr", "shift"), ("ss-sr", "common"), ("sr", "shift")])
def test_sparsity_robust(arrays, method, variance):
    data, result = Data.of(*arrays, method == "ss-sr"), sslr.fit(*arrays, method, SEED, variance=variance)
    first = data.ranks(1) < 56
    x, y = centre(data.x[first]), centre(data.y[first])
    pooled = np.vstack([x, data.extra])
    beta = lasso(pooled[:, 1:], pooled[:, 0], data.exposure_penalty() * np.sqrt(len(data.pooled) / len(pooled)))
    xi = centre(data.x[~first, 1:]).T @ centre(data.y[~first]) / 24
    u = direction(pooled[:, 1:], xi, 0.5 * data.noise_level(24))
    v = residual(x, beta)
    s1 = np.mean(v**2)
    s2 = np.mean(residual(data.extra, beta) ** 2) if method == "ss-sr" and variance == "shift" else s1
    theta = (np.mean(v * y) - np.mean(pooled[:, 1:] @ u * residual(pooled, beta))) / s1
    labeled_part = np.sum(((y - theta * v) / 56 - x[:, 1:] @ u / len(pooled)) ** 2) / s1
    unlabeled_part = s2 / s1**2 * np.sum((data.extra[:, 1:] @ u) ** 2) / len(pooled) ** 2
    assert_matches(result, data, theta, np.sqrt(labeled_part + unlabeled_part))


@pytest.mark.parametrize("outlier", [False, True])
def test_modified_sparsity_robust(outlier):
    y, z, w = draw(labeled=240, controls=20)
    if outlier:
        w[-1] += 8 * w.std(axis=0)
    data, result = Data.of(y, z, w), sslr.fit(y, z, w, "ss-sr-modified", SEED)
    (x1, y1), (x2, _), (x3, y3) = ((centre(data.x[k]), centre(data.y[k])) for k in (data.ranks(1) % 3 == np.c_[:3]))
    j1, j2 = np.vstack([x1, data.extra]), np.vstack([x2, data.extra])
    beta = lasso(j1[:, 1:], j1[:, 0], result.tuning["lambda_exposure"])
    u = direction(j2[:, 1:], x3[:, 1:].T @ y3 / 80, 0.5 * y3.std() * data.noise_level(80), y3.std() * len(j2) ** 0.25)
    v, correction = residual(x1, beta), j2[:, 1:] @ u * residual(j2, beta)
    theta = (np.mean(v * y1) - correction.mean()) / np.mean(v**2)
    variance = np.sum(((y1 - theta * v) * v) ** 2) / 80**2 + np.sum(correction**2) / len(j2) ** 2
    assert (result.tuning["bounded_rows"] > 0) == outlier
    assert_matches(result, data, theta, np.sqrt(variance) / np.mean(v**2))


@pytest.mark.parametrize("method", ["ss-dfa", "dfa"])
def test_degrees_of_freedom_adjusted(arrays, method):
    data, result = Data.of(*arrays, method == "ss-dfa"), sslr.fit(*arrays, method, SEED)
    x, pooled, penalty = data.x, data.pooled, result.tuning["lambda_exposure"]
    gamma = lasso(x, data.y, result.tuning["lambda_outcome"])
    if method == "dfa":
        beta = lasso(x[:, 1:], x[:, 0], penalty)
    else:
        beta = dantzig((x[:, 1:], x[:, 0], np.sqrt(280 / 80) * penalty), (pooled[:, 1:], pooled[:, 0], penalty))
    v, e, adjustment = residual(x, beta), data.y - x @ gamma, 1 - np.count_nonzero(gamma) / 80
    theta = gamma[0] + v @ e / (adjustment * v @ x[:, 0])
    assert_matches(result, data, theta, np.sqrt(e @ e / (v @ v) / 80) / adjustment)


@pytest.mark.parametrize("method", ["ss-dr", "dr"])
def test_doubly_robust(arrays, method):
    data, result = Data.of(*arrays, method == "ss-dr"), sslr.fit(*arrays, method, SEED)
    thetas, vs, es = [], [], []
    for fold in range(5):
        training, held = data.split(fold)
        gamma, e = data.outcome_fit(fold, result.tuning["lambda_outcome"])
        v = residual(held[:16], lasso(training[:, 1:], training[:, 0], result.tuning["lambda_exposure"]))
        thetas.append(gamma[0] + v @ e / (v @ held[:16, 0]))
        vs, es = [*vs, *v], [*es, *e]
    v, e = np.array(vs), np.array(es)
    assert_matches(result, data, np.mean(thetas), np.sqrt(np.mean(v**2 * e**2) / 80) / np.mean(v**2))


def least_squares(x, y):
    return np.linalg.lstsq(x, y, rcond=None)[0]


def smoothed_residuals(data, predicted, lasso_penalty):
    """Out-of-fold (Y − SY, Z − SZ) for the Lasso, and for each ridge penalty."""
    y, z, w = data.y, data.x[:, 0], data.x[:, 1:]
    free, targets = np.column_stack([np.ones(len(y)), predicted]), np.column_stack([y, z])
    penalties = PENALTY_GRID * np.sum((w - free @ least_squares(free, w)) ** 2) / len(y)
    by_lasso, by_ridge = np.empty((len(y), 2)), np.empty((len(penalties), len(y), 2))
    for held in data.ranks() % 10 == np.c_[:10]:
        train, unpenalised = ~held, np.column_stack([free, z])
        rest = np.column_stack([y, w])[train]
        rest = rest - unpenalised[train] @ least_squares(unpenalised[train], rest)
        coef = lasso(rest[:, 1:], rest[:, 0], lasso_penalty)
        others = least_squares(unpenalised[train], (y - w @ coef)[train])
        chosen = np.column_stack([free, w[:, coef != 0]])
        size = np.count_nonzero(coef)
        damped = chosen[train].T @ chosen[train] + np.diag([0, 0, *[0.1 * size] * size])
        z_left = (z - chosen @ np.linalg.solve(damped, chosen[train].T @ z[train]))[held]
        by_lasso[held] = np.column_stack([(y - w @ coef - unpenalised @ others)[held] + others[2] * z_left, z_left])
        design = np.column_stack([free, w])
        for index, penalty in enumerate(penalties):
            system = design[train].T @ design[train] + np.diag([0, 0, *[penalty] * w.shape[1]])
            fitted = design[held] @ np.linalg.solve(system, design[train].T @ targets[train])
            by_ridge[index, held] = targets[held] - fitted
    return by_lasso, by_ridge


@pytest.mark.parametrize(("labeled", "controls"), [(80, 20), (60, 90), (200, 8)])
@pytest.mark.parametrize("method", ["ss-proj", "ss-proj-sparse"])
def test_projection(method, labeled, controls):
    arrays = draw(1, labeled, controls=controls)
    data, result = Data.of(*arrays), sslr.fit(*arrays, method, SEED)
    pooled = data.pooled
    beta = lasso(pooled[:, 1:], pooled[:, 0], result.tuning["lambda_exposure"])
    by_lasso, by_ridge = smoothed_residuals(data, data.x[:, 1:] @ beta, result.tuning["lambda_outcome"])

    def unexplained(pair):
        return pair[:, 0] - pair[:, 1:] @ least_squares(pair[:, 1:], pair[:, 0])

    ridge = min(by_ridge, key=lambda pair: np.sum(unexplained(pair) ** 2))
    gap = unexplained(ridge) - unexplained(by_lasso)
    weight = np.clip(unexplained(ridge) @ gap / (gap @ gap), 0, 1)
    y_left, z_left = centre(weight * by_lasso + (1 - weight) * ridge).T

    w = pooled[:, 1:] if method == "ss-proj" else pooled[:, 1:][:, beta != 0]
    hat = w @ np.linalg.inv(w.T @ w) @ w.T
    v, h = pooled[:, 0] - hat @ pooled[:, 0], np.diag(hat)[:labeled]
    v_i, v_j = v[:labeled], v[labeled:]
    theta = v_i @ y_left / (v_i @ z_left)
    r = y_left - theta * z_left
    fitted, share = hat[:, :labeled] @ r, v_i**2 / (v_i @ v_i)
    sigma_j = v_j @ v_j / (len(v_j) - 1 - (w.shape[1] - h.sum()))
    variance = np.sum((r - fitted[:labeled]) ** 2 * v_i**2 / ((1 - h) * (1 - share) ** 2))
    variance += sigma_j * np.sum(fitted[labeled:] ** 2)
    std_error = np.sqrt(variance) / (v_i @ z_left) * labeled / (labeled - 3)
    assert_matches(result, data, theta, std_error)
    expected = stats.t.interval(0.9, 1 / np.sum(share**2), theta * data.unit, std_error * data.unit)
    assert result.conf_int(0.9) == pytest.approx(expected, rel=1e-5)


def test_projection_without_unlabeled_rows_is_least_squares():
    y, z, w = draw(labeled=600, unlabeled=0)
    expected = sm.OLS(y, sm.add_constant(np.column_stack([z, w]))).fit(cov_type="HC2")
    result = sslr.fit(y, z, w)
    assert result.estimate == pytest.approx(expected.params[1], rel=1e-10)
    assert result.std_error == pytest.approx(expected.bse[1], rel=0.01)


def test_point_estimates(arrays):
    data = Data.of(*arrays, semi_supervised=False)
    assert_matches(sslr.fit(*arrays, "lasso", SEED), data, lasso(data.x, data.y, data.outcome_penalty())[0])
    data = Data.of(*arrays)
    v = residual(data.x, lasso(data.pooled[:, 1:], data.pooled[:, 0], data.exposure_penalty()))
    assert_matches(sslr.fit(*arrays, "plug-in", SEED), data, v @ data.y / (v @ v))


def test_javanmard_montanari(arrays):
    data, result = Data.of(*arrays, semi_supervised=False), sslr.fit(*arrays, "jm", SEED)
    gamma = lasso(data.x, data.y, result.tuning["lambda_outcome"])
    weights, e = data.x @ direction(data.x, np.eye(21)[0], 0.5 * data.noise_level(80)), data.y - data.x @ gamma
    noise = e @ e / (79 - np.count_nonzero(gamma))
    assert_matches(result, data, gamma[0] + np.mean(weights * e), np.sqrt(noise * np.mean(weights**2) / 80))


def test_zhu_bradic(arrays):
    data, result = Data.of(*arrays, semi_supervised=False), sslr.fit(*arrays, "zb", SEED)
    w = data.x[:, 1:]
    a, b = (t - w @ dantzig((w, t, np.sqrt(2) * data.noise_level(80))) for t in (data.x[:, 0], data.y))
    assert result.p_value == pytest.approx(2 * stats.norm.sf(np.sqrt(80) * abs(np.corrcoef(a, b)[0, 1])), rel=1e-4)
    assert result.estimate is result.conf_int() is None


def test_safe_semi_supervised():
    y, z, w = draw(labeled=200, controls=8)
    y = y + 2 * z + (z - z.mean()) ** 2
    data, result = Data.of(y, z, w), sslr.fit(y, z, w, "s-ssl", SEED)
    x, penalty = data.x, result.tuning["lambda_outcome"]
    pilot = dantzig((x, data.y, penalty))
    scores, xi = x * (data.y - x @ pilot)[:, None], x.T @ data.y / 200
    forest_seed = int(scramble(np.zeros(1, np.uint64), SEED, 0)[0] % 2**32)
    for half in range(2):
        own = data.ranks(2) % 2 == half
        forest = grow_forest(x[~own], data.y[~own], forest_seed)
        everyone = np.vstack([x[own], data.extra[scramble(data.extra_keys, SEED, 0, 2) % 2 == half]])
        variates = everyone * forest.predict(everyone)[:, None]
        variates = (variates - variates[:100].mean(0)) / variates[:100].std(0)
        for k, score in enumerate(scores[own].T):
            xi[k] += lasso(variates[:100], score, score.std() * np.sqrt(2 * np.log(9) / 100)) @ variates.mean(0) / 2
    coef = cp.Variable(9)
    cp.Problem(cp.Minimize(cp.norm1(coef)), [cp.abs(x.T @ x / 200 @ coef - xi) <= penalty]).solve(cp.CLARABEL)
    assert abs(coef.value[0] - pilot[0]) > 1e-3
    assert_matches(result, data, coef.value[0])


@pytest.mark.parametrize(("controls", "clustered"), [(30, False), (260, False), (260, True)])
def test_screening_the_ridge_penalties_changes_no_estimate(monkeypatch, controls, clustered):
    rng = np.random.default_rng(0)
    clusters = np.arange(1200) // 3 if clustered else None
    w = rng.standard_normal((1200, controls)) + 2 * clustered * np.repeat(rng.standard_normal((400, controls)), 3, 0)
    z = w[:, :5].sum(axis=1) + rng.standard_normal(1200)
    y = np.where(np.arange(1200) < 300, z + w.mean(axis=1) * 8 + rng.standard_normal(1200), np.nan)
    expected = sslr.fit(y, z, w, clusters=clusters)
    monkeypatch.setattr("sslr.estimators.projection.adjustment.ROWS_WORTH_SCREENING", 0)
    screened = sslr.fit(y, z, w, clusters=clusters)
    assert (screened.estimate, screened.std_error) == pytest.approx((expected.estimate, expected.std_error), rel=1e-10)


def test_leaving_one_out_is_a_fold_for_each_row():
    rng = np.random.default_rng(1)
    ridge = RidgeSmoothers.of(np.full((40, 1), 40**-0.5), rng.standard_normal((40, 25)))
    targets = rng.standard_normal((40, 2))
    expected = ridge.out_of_fold_residuals(targets, list(np.arange(40)[:, None]))
    np.testing.assert_allclose(ridge.leave_one_out_residuals(targets), expected, rtol=1e-7)


@pytest.mark.parametrize(("rows", "controls"), [(40, 34), (40, 90), (600, 5)])
def test_smoothers_from_a_known_spectrum_are_ridge_regressions_with_free_columns(rows, controls):
    rng = np.random.default_rng(2)
    w, targets = rng.standard_normal((rows, controls)), rng.standard_normal((rows, 2))
    free = np.linalg.qr(np.column_stack([np.ones(rows), w[:, :3].sum(axis=1), rng.standard_normal(rows)]))[0]
    vectors, singular, _ = np.linalg.svd(w, full_matrices=False)
    ridge = RidgeSmoothers.of_spectrum(free, singular**2, vectors)
    np.testing.assert_allclose(ridge.penalties, RidgeSmoothers.of(free, w).penalties)
    folds, x = np.array_split(np.arange(rows), 10), np.hstack([free, w])
    for penalty, residuals in zip(ridge.penalties, ridge.out_of_fold_residuals(targets, folds), strict=True):
        for fold in folds:
            training, penalties = np.delete(x, fold, 0), np.diag([0] * 3 + [penalty] * controls)
            coef = np.linalg.solve(training.T @ training + penalties, training.T @ np.delete(targets, fold, 0))
            np.testing.assert_allclose(residuals[fold], targets[fold] - x[fold] @ coef, atol=1e-6)
