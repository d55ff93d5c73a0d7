import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sslr.solvers.bounded_direction import bounded_direction
from sslr.solvers.gram import Block, Gram
from sslr.solvers.lasso import LassoPath, debiasing_direction
from tests.sslr.draws import KINDS, hard_design


def objective(x, y, coef, penalty):
    return np.mean((y - x @ coef) ** 2) / 2 + penalty * np.abs(coef).sum()


@pytest.mark.parametrize("kind", KINDS)
def test_the_path_reaches_the_objective_of_cvxpy(kind):
    x, y = hard_design(kind)
    path = LassoPath(Gram(x.T @ x), x.T @ y, len(y))
    for penalty in (0.3, 0.05, 0.005, 1e-4):
        solution = path.solve(penalty)
        coef = cp.Variable(x.shape[1])
        loss = cp.sum_squares(y - x @ coef) / (2 * len(y)) + penalty * cp.norm1(coef)
        assert solution.converged
        assert objective(x, y, solution.coef, penalty) == pytest.approx(
            cp.Problem(cp.Minimize(loss)).solve(cp.CLARABEL), abs=1e-7
        )


@pytest.mark.slow
@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(KINDS), st.integers(0, 10_000), st.floats(-5, 0))
def test_every_solution_meets_the_optimality_conditions(kind, seed, exponent):
    x, y = hard_design(kind, seed)
    penalty = 10**exponent
    solution = LassoPath(Gram(x.T @ x), x.T @ y, len(y)).solve(penalty)
    gradient, active = x.T @ (y - x @ solution.coef) / len(y), solution.coef != 0
    assert solution.converged
    assert np.abs(gradient).max() <= penalty * (1 + 1e-6)
    np.testing.assert_allclose(gradient[active], penalty * np.sign(solution.coef[active]), rtol=1e-6)


def test_rows_left_out_lazily_and_a_warm_start_change_nothing():
    x, y = hard_design("plain")
    kept = x[20:]
    plain = LassoPath(Gram(kept.T @ kept), kept.T @ y[20:], 70).solve(0.02)
    # What is held has other units and more columns, and holds three rows that stay.
    units, held = np.linspace(1, 3, 25), x[[*range(12), 30, 31, 32]]
    stored = np.column_stack([np.ones(15), held[:, ::-1] * units[::-1]])
    block = Block(stored.T @ stored, np.arange(25, 0, -1), 1 / units)
    gram = Gram(x.T @ x, x[[*range(12, 20), 30, 31, 32]], block, restored=3)
    np.testing.assert_allclose(gram.formed(), kept.T @ kept, atol=1e-10)
    np.testing.assert_allclose(gram.diagonal(), np.square(kept).sum(axis=0))
    lazy = LassoPath(gram, kept.T @ y[20:], 70)
    np.testing.assert_allclose(lazy.start_from(np.linspace(-1, 1, 25)).solve(0.02).coef, plain.coef, atol=1e-10)


def test_a_solver_that_is_cut_short_says_so():
    x, y = hard_design("plain")
    assert not LassoPath(Gram(x.T @ x), x.T @ y, len(y), max_rounds=1).solve(1e-3).converged


def direction_by_cvxpy(x, target, penalty, bound=None):
    direction = cp.Variable(x.shape[1])
    constraints = [cp.abs(target - x.T @ x / len(x) @ direction) <= penalty]
    constraints += [] if bound is None else [cp.abs(x @ direction) <= bound]
    return cp.Problem(cp.Minimize(cp.sum_squares(x @ direction) / len(x)), constraints).solve(cp.CLARABEL)


@pytest.mark.parametrize("kind", KINDS)
def test_the_direction_solves_its_program_one_step_above_the_first_feasible_penalty(kind):
    x, _ = hard_design(kind)
    target = np.random.default_rng(1).normal(scale=0.2, size=x.shape[1])
    solution = debiasing_direction(Gram(x.T @ x), target, len(x), 0.02)
    assert solution.converged
    assert np.mean((x @ solution.coef) ** 2) == pytest.approx(direction_by_cvxpy(x, target, solution.penalty), rel=1e-5)
    assert (solution.penalty > 0.02) == (np.linalg.matrix_rank(x) < x.shape[1])
    if solution.penalty > 0.02:
        gap = cp.norm_inf(target - x.T @ cp.Variable(len(x)))
        assert 1.25 <= solution.penalty / cp.Problem(cp.Minimize(gap)).solve(cp.HIGHS) < 1.25**2


def test_a_bound_on_the_rows_that_cannot_hold_raises_the_penalty():
    x, y = hard_design("plain")
    target = x.T @ y / len(y)
    solution = bounded_direction(x.T @ x / len(x), target, 0.01, x, 0.3)
    assert solution.penalty > 0.01
    assert np.abs(x @ solution.coef).max() <= 0.3 + 1e-6
    assert direction_by_cvxpy(x, target, solution.penalty / 1.25, 0.3) == np.inf


@pytest.mark.parametrize("kind", KINDS)
def test_a_bound_on_the_rows_is_met_at_the_first_feasible_penalty(kind):
    x, y = hard_design(kind)
    target = x.T @ y / len(y)
    bound = 0.85 * np.abs(x @ debiasing_direction(Gram(x.T @ x), target, len(x), 0.2).coef).max()
    solution = bounded_direction(x.T @ x / len(x), target, 0.2, x, bound)
    expected = direction_by_cvxpy(x, target, solution.penalty, bound)
    assert np.mean((x @ solution.coef) ** 2) == pytest.approx(expected, rel=1e-5)
    values = cp.Variable(len(x), bounds=[-bound, bound])
    spanned = [values == x @ cp.Variable(x.shape[1])]
    least = cp.Problem(cp.Minimize(cp.norm_inf(target - x.T @ values / len(x))), spanned).solve(cp.HIGHS)
    assert solution.penalty == 0.2 or solution.penalty / 1.25 < least


def test_a_saturated_factor_is_never_mistaken_for_a_solution():
    """Past the rank, rounding can make a dependent column look new, and the coefficients then reach 1e11."""
    for seed in range(300):
        rng = np.random.default_rng(seed)
        x, target = rng.standard_normal((100, 240)), rng.normal(scale=0.1, size=240)
        # Along a direction that x does not see, the objective falls without limit. So there is no solution.
        unseen = target - x.T @ np.linalg.solve(x @ x.T, x @ target)
        penalty = min(0.08, 0.99 * target @ unseen / np.abs(unseen).sum())
        assert not LassoPath(Gram(x.T @ x), 100 * target, 100).solve(penalty).converged
        raised = debiasing_direction(Gram(x.T @ x), target, 100, penalty)
        assert raised.converged and raised.penalty > penalty
        assert np.abs(target - x.T @ (x @ raised.coef) / 100).max() == pytest.approx(raised.penalty, rel=1e-6)
        assert np.mean((x @ raised.coef) ** 2) < 10


def test_a_column_that_only_removed_rows_carried_is_empty_despite_rounding():
    for seed in range(30):
        x = np.random.default_rng(seed).standard_normal((60, 4))
        x[20:, 3] = 0
        gram = Gram(np.einsum("ij,ik->jk", x[::-1], x[::-1]), removed=x[:20])
        assert not LassoPath(gram, np.array([1.0, 1.0, 1.0, 8.0]), 40).solve(0.1).converged


@pytest.mark.parametrize("seed", range(4))
def test_a_raised_penalty_is_one_step_above_the_lowest_feasible_step(seed):
    random = np.random.default_rng(seed)
    x, target = random.standard_normal((30, 90)), 0.3 * random.standard_normal(90)
    gap = cp.Problem(cp.Minimize(cp.norm_inf(target - x.T @ cp.Variable(30)))).solve()
    found = debiasing_direction(Gram(x.T @ x), target, 30, 0.05)
    assert found.converged and found.penalty / 1.25**2 < gap < found.penalty / 1.25
    np.testing.assert_allclose(
        found.coef, LassoPath(Gram(x.T @ x), 30 * target, 30).solve(found.penalty).coef, atol=1e-8
    )


@pytest.mark.parametrize("restored", [0, 3])
@pytest.mark.parametrize("prevalence", [0.02, 0.4])
def test_rows_of_a_gram_are_the_same_for_rare_codes_as_for_common_ones(prevalence, restored):
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.standard_normal(300), rng.random((300, 40)) < prevalence])
    x -= x.mean(axis=0)
    kept = x[100 - restored :]
    gram = Gram(x.T @ x, removed=np.vstack([x[:100], x[100 - restored : 100]]), restored=restored)
    np.testing.assert_allclose(gram.formed(), kept.T @ kept, atol=1e-11)
