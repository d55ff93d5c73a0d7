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
from benchmarks.common import require, table, timed
from benchmarks.sizes import sized, some
from sslr.data.inputs import read_inputs
from sslr.estimators.regression import Regression
from sslr.simulation.designs import DESIGNS, Arrays

MODEL = DESIGNS["1"]
DRAWS = sized(200, 1)
ROUNDS = sized(5, 1)
BUDGET = float(os.environ.get("SECONDS_PER_PEER", 180))
TUNED = LassoCV(alphas=20, eps=0.05, cv=3, tol=1e-3)
DEFAULT = sized(LassoCV(), TUNED)
PEERS = {"hidimstat `DesparsifiedLasso`": "hidimstat", "EconML `DebiasedLasso`": "econml"}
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
    regression = Regression.in_memory(read_inputs(*arrays))
    for method in ("auto", "ss-sr", "ss-dfa", "ss-dr"):
        regression.fit(method)


def _round(number: int) -> list[float]:
    """Each side's median seconds over five draws. The default DoubleML is slow, and gets one of them."""
    times = []
    for arrays in map(_draw, some(range(5 * number, 5 * number + 5))):
        tuned, interval = timed(partial(_double_ml, TUNED, *arrays))
        # They are different estimators, so this only guards against timing a broken fit.
        require(abs(np.mean(interval) - np.mean(_auto(*arrays))) < MODEL.theta / 2, "DoubleML and auto")
        times.append([timed(partial(_auto, *arrays), 3)[0], timed(partial(_all_four, *arrays), 3)[0], tuned])
    return [*np.median(times, axis=0), timed(partial(_double_ml, DEFAULT, *arrays))[0]]


def against_double_ml() -> Iterator[str]:
    _all_four(*_draw(0))
    auto, four, tuned, default = np.transpose([_round(number) for number in range(ROUNDS)])
    for work, ours, against, theirs in (
        ("auto on Model 1", auto, "tuned DoubleML", tuned),
        ("auto on Model 1", auto, "default DoubleML", default),
        ("auto, ss-sr, ss-dfa and ss-dr", four, "tuned DoubleML", tuned),
    ):
        ratios = theirs / ours
        yield (
            f"{work}: {np.median(ours):.3g} s; {against}: {np.median(theirs):.3g} s; "
            f"{np.median(ratios):.3g}× faster ({ratios.min():.3g} to {ratios.max():.3g} in {ROUNDS} rounds)"
        )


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
        "DoubleML, default `LassoCV`": _within_budget(partial(_double_ml, DEFAULT)),
        "DoubleML, tuned `LassoCV`": _within_budget(partial(_double_ml, TUNED)),
    }
    for name, peer in some(PEERS.items(), tiny=0):
        runs[name] = run_peer("intervals", peer=peer, budget=BUDGET, **arrays)
    rows = []
    for name, run in runs.items():
        seconds, low, high = np.array(run).T
        covered = int(((low <= MODEL.theta) & (high >= MODEL.theta)).sum())
        bias, length = np.mean((low + high) / 2) - MODEL.theta, np.mean(high - low)
        rows.append([name, f"{np.median(seconds):.3g}", f"{covered} of {len(run)}", f"{bias:.3f}", f"{length:.3f}"])
    yield table(["Method", "Seconds a fit", "Covered", "Bias", "Length"], rows)
