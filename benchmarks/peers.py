"""Runs in the rivals' environment: `peers.py JOB FILE` reads arrays from FILE and prints JSON."""

import json
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-10, 1e-12)
SAME_OBJECTIVE = 1e-6
Path = Callable[[np.ndarray, np.ndarray, np.ndarray, float], np.ndarray]


def scikit_learn(x: np.ndarray, y: np.ndarray, grid: np.ndarray, tolerance: float) -> np.ndarray:
    from sklearn.linear_model import lasso_path

    return lasso_path(x, y, alphas=grid, precompute=True, tol=tolerance, max_iter=1_000_000)[1].T


def skglm(x: np.ndarray, y: np.ndarray, grid: np.ndarray, tolerance: float) -> np.ndarray:
    from skglm import Lasso

    return Lasso(tol=tolerance, fit_intercept=False).path(np.asfortranarray(x), y, grid)[1].T


def adelie_rows(x: np.ndarray, y: np.ndarray, grid: np.ndarray, tolerance: float) -> np.ndarray:
    import adelie

    options = {"lmda_path": grid, "tol": tolerance, "early_exit": False, "progress_bar": False}
    return adelie.grpnet(np.asfortranarray(x), adelie.glm.gaussian(y), intercept=False, **options).betas.toarray()


def adelie_gram(x: np.ndarray, y: np.ndarray, grid: np.ndarray, tolerance: float) -> np.ndarray:
    import adelie

    options = {"lmda_path": grid, "tol": tolerance, "early_exit": False, "progress_bar": False}
    return adelie.solver.gaussian_cov((x.T @ x / len(y)).T, x.T @ y / len(y), **options).betas.toarray()


def cross_validated_lasso(data: Any) -> dict[str, Any]:
    """Each rival runs at its loosest tolerance that reaches our objective in every fold and at every λ."""
    x, y, fold, grid, reached = (data[name] for name in ("x", "y", "fold", "grid", "objectives"))
    found: dict[str, Any] = {}
    fastest = np.inf

    def attempt(path: Path, tolerance: float) -> dict[str, float] | None:
        seconds, errors, gaps = 0.0, np.zeros(len(grid)), []
        for k in range(5):
            started = time.perf_counter()
            train_x, train_y = x[fold != k], y[fold != k]
            coefs = path(train_x, train_y, grid, tolerance)
            if len(coefs) != len(grid):
                return None
            errors += np.square(y[fold == k, None] - x[fold == k] @ coefs.T).sum(axis=0)
            seconds += time.perf_counter() - started
            if seconds > fastest:
                return {"seconds": np.inf}
            objectives = np.square(train_y[:, None] - train_x @ coefs.T).mean(axis=0) / 2 + grid * abs(coefs).sum(1)
            gaps += list(objectives / reached[k] - 1)
            if max(gaps) > SAME_OBJECTIVE:
                return None
        return {"seconds": seconds, "best": int(errors.argmin()), "smallest_gap": min(gaps)}

    paths = {path.__name__: path for path in (adelie_gram, scikit_learn, adelie_rows, skglm)}
    for path in map(paths.get, data["peers"]):
        path(x[:200, :20].copy(), y[:200], grid[:3], 1e-4)
        for tolerance in TOLERANCES:
            if first := attempt(path, tolerance):
                again = [attempt(path, tolerance) for _ in range(2 if first["seconds"] < 2 else 0)]
                found[path.__name__] = min(filter(None, [first, *again]), key=lambda run: run["seconds"])
                fastest = min(fastest, found[path.__name__]["seconds"])
                break
    return found


def hidimstat(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    from hidimstat import DesparsifiedLasso

    model = DesparsifiedLasso(random_state=0)
    model.fit_importance(x, y)
    return model.confidence_bound_min_[0], model.confidence_bound_max_[0]


def econml(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    from econml.sklearn_extensions.linear_model import DebiasedLasso

    low, high = DebiasedLasso(random_state=0).fit(x, y).coef__interval(alpha=0.05)
    return low[0], high[0]


def intervals(data: Any) -> list[list[float]]:
    """Seconds and the exposure's interval for each draw, until the time budget is spent."""
    peer, found = {"hidimstat": hidimstat, "econml": econml}[str(data["peer"])], []
    xs, ys = data["x"], data["y"]
    peer(xs[0, :, :5], ys[0])
    for x, y in zip(xs, ys, strict=True):
        started = time.perf_counter()
        low, high = peer(x, y)
        found.append([time.perf_counter() - started, float(low), float(high)])
        if sum(row[0] for row in found) > data["budget"]:
            break
    return found


def prediction_powered(data: Any) -> list[list[float]]:
    """Seconds and the exposure's interval for each draw of the charts, with each stratum weighted to its size."""
    from ppi_py import ppi_ols_ci

    x, y, surrogate, strata, found = data["x"], data["y"], data["surrogate"], data["strata"].astype(int), []
    for labeled in data["draws"]:
        share = (np.bincount(strata, labeled) / np.bincount(strata))[strata]
        weights = {"w": 1 / share[labeled], "w_unlabeled": 1 / (1 - share[~labeled])} if strata.any() else {}
        started = time.perf_counter()
        low, high = ppi_ols_ci(
            x[labeled], y[labeled], surrogate[labeled], x[~labeled], surrogate[~labeled], 0.05, coord=0, **weights
        )
        found.append([time.perf_counter() - started, float(low[0]), float(high[0])])
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job = {"lasso": cross_validated_lasso, "intervals": intervals, "ppi": prediction_powered}[sys.argv[1]]
    print(json.dumps(job(np.load(sys.argv[2]))))
