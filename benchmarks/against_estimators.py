"""Whole estimators on Model 1, against DoubleML, hidimstat and EconML."""

import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import doubleml
import numpy as np
from sklearn.linear_model import LassoCV

import sslr
from benchmarks.against_solvers import run_peer
from benchmarks.common import ratio_line, require, table, timed
from sslr.designs import DESIGNS, Arrays
from sslr.inputs import read_inputs
from sslr.problem import Problem

MODEL = DESIGNS["1"]
DRAWS = 200
BUDGET = float(os.environ.get("SECONDS_PER_PEER", 180))
TUNED = LassoCV(alphas=20, eps=0.05, cv=3, tol=1e-3)
Interval = tuple[float, float]


def _draw(number: int) -> Arrays:
    return MODEL.draw(np.random.default_rng(number))


def _double_ml(learner: LassoCV, y: np.ndarray, z: np.ndarray, w: np.ndarray) -> Interval:
    known = ~np.isnan(y)
    np.random.seed(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = doubleml.DoubleMLData.from_arrays(w[known], y[known], z[known])
        low, high = doubleml.DoubleMLPLR(data, learner, learner, n_folds=5).fit().confint().to_numpy()[0]
    return low, high


def _auto(*arrays: np.ndarray) -> Interval:
    return sslr.fit(*arrays).conf_int()


def _all_four(*arrays: np.ndarray) -> None:
    problem = Problem.in_memory(*read_inputs(*arrays))
    for method in ("auto", "ss-sr", "ss-dfa", "ss-dr"):
        problem.fit(method)


def against_double_ml() -> Iterator[str]:
    _all_four(*_draw(0))
    times = []
    for number in range(5):
        arrays = _draw(number)
        theirs, interval = timed(partial(_double_ml, LassoCV(), *arrays))
        # They are different estimators, so this only guards against timing a broken fit.
        require(abs(np.mean(interval) - np.mean(_auto(*arrays))) < MODEL.theta / 2, "DoubleML and auto")
        times.append([timed(partial(_auto, *arrays), 5)[0], timed(partial(_all_four, *arrays), 5)[0], theirs])
    auto, four, theirs = np.median(times, axis=0)
    yield ratio_line("auto on Model 1", auto, "DoubleML", theirs, "60×")
    yield ratio_line("auto, ss-sr, ss-dfa and ss-dr", four, "DoubleML", theirs, "15×")


def _within_budget(fit: Callable[..., Interval]) -> list[list[float]]:
    fit(*_draw(0))
    found: list[list[float]] = []
    while len(found) < DRAWS and sum(row[0] for row in found) <= BUDGET:
        seconds, interval = timed(partial(fit, *_draw(len(found))))
        found.append([seconds, *interval])
    return found


def time_and_coverage() -> Iterator[str]:
    """Every method sees the same draws, in the same order, until its time is spent."""
    labeled = [[part[: MODEL.labeled].copy() for part in _draw(number)] for number in range(DRAWS)]
    arrays = {
        "x": np.array([np.column_stack([z, w]) for _, z, w in labeled]),
        "y": np.array([y for y, _, _ in labeled]),
    }
    runs = {
        "sslr `auto`": _within_budget(_auto),
        "DoubleML, default `LassoCV`": _within_budget(partial(_double_ml, LassoCV())),
        "DoubleML, tuned `LassoCV`": _within_budget(partial(_double_ml, TUNED)),
        "hidimstat `DesparsifiedLasso`": run_peer("intervals", peer="hidimstat", budget=BUDGET, **arrays),
        "EconML `DebiasedLasso`": run_peer("intervals", peer="econml", budget=BUDGET, **arrays),
    }
    rows = []
    for name, run in runs.items():
        seconds, low, high = np.array(run).T
        covered = int(((low <= MODEL.theta) & (high >= MODEL.theta)).sum())
        bias, length = np.mean((low + high) / 2) - MODEL.theta, np.mean(high - low)
        rows.append([name, f"{np.median(seconds):.3g}", f"{covered} of {len(run)}", f"{bias:.3f}", f"{length:.3f}"])
    yield table(["Method", "Seconds a fit", "Covered", "Bias", "Length"], rows)
