"""The Lasso and the Dantzig program, against general-purpose solvers."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np

from benchmarks.common import ACTG175, ROOT, prepared, ratio_line, require, timed
from benchmarks.sizes import sized, some
from sslr.data.inputs import read_inputs
from sslr.estimators.dof_adjusted import dantzig_program
from sslr.estimators.regression import Regression
from sslr.simulation.designs import DESIGNS
from sslr.solvers.dantzig import solve_dantzig
from sslr.solvers.gram import Block, Gram
from sslr.solvers.lasso import LassoPath
from tasks.storage.shards.reading import load_shard

# A tiny run has no environment for the rivals, and so only scikit-learn.
PEERS_PYTHON = sized(ROOT / ".venv-peers/bin/python", sys.executable)
LASSO_PEERS = sized(["adelie_gram", "scikit_learn", "adelie_rows", "skglm"], ["scikit_learn"])


def run_peer(job: str, **arrays: Any) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "job.npz"), **arrays)
        command = [PEERS_PYTHON, "-P", ROOT / "benchmarks/peers.py", job, Path(folder, "job.npz")]
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1])


def _paths(x: np.ndarray, y: np.ndarray, fold: np.ndarray, grid: np.ndarray) -> tuple[np.ndarray, int]:
    """The whole grid in every fold, without the early stop that the estimators use."""
    parts = [(x[fold == k], y[fold == k]) for k in range(5)]
    grams, linears = [held.T @ held for held, _ in parts], [held.T @ target for held, target in parts]
    total, errors, coefs = sum(grams), np.zeros(len(grid)), []
    for (held, target), gram, linear in zip(parts, grams, linears, strict=True):
        path = LassoPath(Gram(total, held=Block.whole(gram)), sum(linears) - linear, len(y) - len(target))
        coefs.append(np.array([path.solve(penalty).coef for penalty in grid]))
        errors += np.square(target[:, None] - held @ coefs[-1].T).sum(axis=0)
    return np.array(coefs), int(errors.argmin())


def _lasso_designs() -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
    rng = np.random.default_rng(0)
    yield "1,300 × 499", "3×", *DESIGNS["1"].draw(rng)[:0:-1]
    yield "100,000 × 500", "faster", *DESIGNS["1"].generate(rng, 100_000, 0, 500)[:0:-1]
    if not ACTG175.exists():
        print("ACTG175 is skipped: data/actg175.yaml says how to get it.")
        return
    with prepared(ROOT / "data/actg175.yaml") as dataset:
        rows = np.vstack([load_shard(shard).to_array() for shard in dataset.shards])
    yield "ACTG175", "faster", rows[:, 1:][:, rows[:, 1:].std(axis=0) > 0], rows[:, 0]


def lasso() -> Iterator[str]:
    for name, target, x, y in islice(_lasso_designs(), sized(None, 1)):
        x, y = np.ascontiguousarray((x - x.mean(axis=0)) / x.std(axis=0)), (y - y.mean()) / y.std()
        fold, grid = np.arange(len(y)) % 5, np.abs(x.T @ y).max() / len(y) * np.geomspace(1, 0.02, 30)
        ours, (coefs, best) = timed(partial(_paths, x, y, fold, grid), 5)
        objectives = [
            np.square(y[fold != k, None] - x[fold != k] @ path.T).mean(axis=0) / 2 + grid * np.abs(path).sum(axis=1)
            for k, path in enumerate(coefs)
        ]
        peers = run_peer("lasso", peers=LASSO_PEERS, x=x, y=y, fold=fold, grid=grid, objectives=objectives)
        peer = min(peers, key=lambda name: peers[name]["seconds"])
        require(peers[peer]["smallest_gap"] > -1e-9 and abs(peers[peer]["best"] - best) <= 1, f"Lasso, {name}")
        yield ratio_line(f"Cross-validated Lasso, {name}", ours, f"{peer}, the fastest", peers[peer]["seconds"], target)


def dantzig() -> Iterator[str]:
    for name, target in some((("1", "100×"), ("3", "10×"))):
        y, z, w = DESIGNS[name].draw(np.random.default_rng(0))
        regression = Regression.in_memory(read_inputs(y, z, w[:, : sized(None, 40)]))
        program = dantzig_program(regression.sample_for("ss-dfa").covariates)
        (matrix, linear), penalty = program.restricted(np.arange(1, len(program.scatters[0]))), program.penalty
        ours, solution = timed(partial(solve_dantzig, matrix, linear, penalty), 3)
        # Clarabel is handed the feasible λ that our time includes the search for.
        coef = cp.Variable(matrix.shape[1])
        program = cp.Problem(cp.Minimize(cp.norm1(coef)), [cp.abs(linear - matrix @ coef) <= solution.penalty])
        theirs, norm = timed(partial(program.solve, cp.CLARABEL))
        require(abs(np.abs(solution.coef).sum() / norm - 1) < 1e-5, f"Dantzig, Model {name}")
        yield ratio_line(f"Dantzig program, Model {name}", ours, "cvxpy with Clarabel", theirs, target)
