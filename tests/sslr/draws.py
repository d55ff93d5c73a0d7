"""Small data sets for the tests of the statistics."""

import numpy as np

from sslr.data.inputs import read_inputs
from sslr.estimators.regression import Regression

THETA = 0.5


def draw(seed=0, labeled=80, unlabeled=200, controls=30):
    """Correlated controls on different scales, with a shifted unlabeled cohort."""
    rng = np.random.default_rng(seed)
    rows = labeled + unlabeled
    w = rng.standard_normal((rows, controls)) + 0.5 * rng.standard_normal((rows, 1))
    w[labeled:] += 0.3
    z = w[:, :4].sum(axis=1) / 2 + rng.standard_normal(rows)
    y = THETA * z + w[:, 2:7].sum(axis=1) / 2 + rng.standard_normal(rows) + 3
    y[labeled:] = np.nan
    return y, z + 10, w * rng.uniform(0.5, 20, controls)


def regression(y, z, w, clusters=None, **settings):
    return Regression.in_memory(read_inputs(y, z, w, clusters), **settings)


def hard_design(kind, seed=0):
    """A design matrix and a response, centred and scaled."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((30, 60) if kind == "wide" else (90, 25))
    if kind == "collinear":
        x = 0.02 * x + rng.standard_normal((90, 3)) @ rng.standard_normal((3, 25))
    elif kind == "rank-deficient":
        x[:, 15:] = x[:, :15] @ rng.standard_normal((15, 10))
        x[:, 1] = x[:, 0]
    elif kind == "dummies":
        x = np.hstack([np.eye(5)[rng.permutation(90) % 5] for _ in range(5)])
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    y = x[:, :5] @ rng.standard_normal(5) + rng.standard_normal(len(x))
    return x, (y - y.mean()) / y.std()


KINDS = ["plain", "wide", "collinear", "rank-deficient", "dummies"]


def covers(result, theta=THETA):
    low, high = result.conf_int()
    return low <= theta <= high


def review(seed=0, rows=3000, controls=4, charts=(150, 150)):
    """A 0/1 outcome, a flag that errs more among the exposed, and charts drawn within the flag's two values."""
    rng = np.random.default_rng(seed)
    w = rng.standard_normal((rows, controls))
    z = (rng.random(rows) < 1 / (1 + np.exp(1 - w[:, 0]))).astype(float)
    y = (rng.random(rows) < 0.15 + 0.15 * z + 0.1 * (w[:, 0] > 0)).astype(float)
    flag = (rng.random(rows) < np.where(y, 0.75 + 0.2 * z, 0.03 + 0.2 * z)).astype(float)
    labeled = np.zeros(rows, bool)
    for value, count in enumerate(charts):
        labeled[rng.choice(np.flatnonzero(flag == value), count, replace=False)] = True
    return y, z, w, flag, labeled


def least_squares(y, z, w):
    return np.linalg.lstsq(np.column_stack([z, np.ones(len(z)), w]), y, rcond=None)[0][0]
