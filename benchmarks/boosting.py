"""Why LightGBM: the same small trees from three libraries, on one thread."""

import importlib.util
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks import review_designs
from benchmarks.bent_designs import BENT
from benchmarks.common import table, timed
from benchmarks.sizes import sized

TREES, LEAVES, RATE = sized(100, 2), 8, 0.1


def _learners() -> dict[str, Any]:
    from lightgbm import LGBMRegressor
    from sklearn.ensemble import HistGradientBoostingRegressor

    shape = {"learning_rate": RATE, "max_depth": 4}
    learners = {
        "LightGBM": LGBMRegressor(n_estimators=TREES, num_leaves=LEAVES, max_bin=63, n_jobs=1, verbose=-1, **shape),
        "scikit-learn": HistGradientBoostingRegressor(
            max_iter=TREES, max_leaf_nodes=LEAVES, max_bins=63, early_stopping=False, **shape
        ),
    }
    if importlib.util.find_spec("xgboost"):
        from xgboost import XGBRegressor

        growth = {"max_leaves": LEAVES, "grow_policy": "lossguide", "min_child_weight": 20}
        learners["XGBoost"] = XGBRegressor(n_estimators=TREES, max_bin=63, n_jobs=1, **growth, **shape)
    return learners


def libraries() -> Iterator[str]:
    rng, learners, rows = np.random.default_rng(0), _learners(), []
    cohorts = {"dense, `corners`": BENT["corners"](rng), "sparse, `code`": review_designs.code(rng)}
    for name, cohort in cohorts.items():
        cells, first, w = [], len(cohort.z) * 3 // 4, cohort.w[:, : sized(None, 5)]
        for learner in learners.values():
            seconds, _ = timed(partial(learner.fit, w[:first], cohort.z[:first]), 3)
            cells.append(f"{seconds:.2f} s, {np.mean((learner.predict(w[first:]) - cohort.z[first:]) ** 2):.4f}")
        rows.append([name, *cells])
    yield table(["Time to fit, and held-out squared error", *learners], rows)
