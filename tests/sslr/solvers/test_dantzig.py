import cvxpy as cp
import numpy as np
import pytest

from sslr.solvers import dantzig
from sslr.solvers.dantzig import solve_dantzig
from sslr.solvers.dantzig_highs import solve_with_highs
from sslr.solvers.dantzig_stacked import StackedProgram
from tests.sslr.draws import KINDS, hard_design


def program(kind, seed=0):
    """Constraints over all rows, and looser ones over the first third."""
    x, z = hard_design(kind, seed)
    few = len(x) // 3
    weight = 1 / np.sqrt(len(x) * few)
    matrix = np.vstack([x.T @ x / len(x), weight * x[:few].T @ x[:few]])
    return matrix, np.concatenate([x.T @ z / len(x), weight * x[:few].T @ z[:few]])


def norm_by_cvxpy(matrix, linear, penalty):
    coef = cp.Variable(matrix.shape[1])
    return cp.Problem(cp.Minimize(cp.norm1(coef)), [cp.abs(linear - matrix @ coef) <= penalty]).solve(cp.CLARABEL)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("penalty", [0.2, 0.06, 0.002])
@pytest.mark.parametrize("kind", KINDS)
def test_it_is_optimal_at_the_first_feasible_penalty(kind, penalty, seed):
    matrix, linear = program(kind, seed)
    solution = solve_dantzig(matrix, linear, penalty)
    assert solution.converged
    assert np.abs(linear - matrix @ solution.coef).max() <= solution.penalty * (1 + 1e-6)
    assert np.abs(solution.coef).sum() == pytest.approx(
        norm_by_cvxpy(matrix, linear, solution.penalty), rel=1e-5, abs=1e-7
    )
    if solution.penalty > penalty:
        assert norm_by_cvxpy(matrix, linear, solution.penalty / 1.25) == np.inf


@pytest.mark.parametrize("kind", KINDS)
def test_highs_agrees_with_cvxpy(kind):
    matrix, linear = program(kind)
    assert np.abs(solve_with_highs(matrix, linear, 0.15)).sum() == pytest.approx(
        norm_by_cvxpy(matrix, linear, 0.15), rel=1e-5
    )


def test_highs_takes_over_when_the_path_fails_its_check(monkeypatch):
    matrix, linear = program("plain")
    expected = solve_dantzig(matrix, linear, 0.002)
    monkeypatch.setattr(dantzig, "TOLERANCE", -1.0)
    solution = solve_dantzig(matrix, linear, 0.002)
    assert solution.penalty == expected.penalty > 0.002
    np.testing.assert_allclose(solution.coef, expected.coef, atol=1e-6)


def test_the_work_limit_gives_a_feasible_answer_marked_as_not_converged(monkeypatch):
    monkeypatch.setattr(dantzig, "PIVOTS_BETWEEN_REFRESHES", 2)
    matrix, linear = program("wide")
    solution = solve_dantzig(matrix, linear, 0.002, work_limit=1)
    assert not solution.converged
    assert np.abs(linear - matrix @ solution.coef).max() <= solution.penalty * (1 + 1e-6)


@pytest.mark.parametrize(("seed", "penalty"), [(0, 0.25), (1, 0.18), (2, 0.12), (3, 0.005), (4, 5.0)])
def test_a_working_set_gives_the_solution_of_the_whole_program(seed, penalty):
    random = np.random.default_rng(seed)
    x = random.standard_normal((500, 120))
    x[:, 2:] += 0.6 * x[:, 1:-1]
    x[:, 0] += x[:, [3, 20, 21, 70]] @ [0.8, -0.5, 0.6, 0.3]
    program = StackedProgram([x.T @ x, x[:100].T @ x[:100]], [500, np.sqrt(500 * 100)], penalty)
    matrix = np.vstack([x.T @ x / 500, x[:100].T @ x[:100] / np.sqrt(500 * 100)])
    matrix = np.delete(matrix, [0, 120], axis=0)
    expected = solve_dantzig(matrix[:, 1:], matrix[:, 0], penalty)
    for guess in (np.append(0.0, 0.9 * expected.coef), np.zeros(120), np.eye(120)[3] * 0.8):
        found = program.solve(guess)
        assert found.penalty == pytest.approx(expected.penalty)
        np.testing.assert_allclose(found.coef, np.append(0.0, expected.coef), atol=1e-7)
