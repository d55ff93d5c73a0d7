"""Simulation designs with a known θ: Chen and Zhang's Models 1-7, and two that are harder on sparsity."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from sslr.arrays import Floats
from sslr.errors import InputError

Arrays = tuple[Floats, Floats, Floats]


@dataclass(frozen=True)
class Design:
    """`generate(rng, n, m, d)` returns Y, Z and W for n + m rows, the labeled ones first."""

    description: str
    theta: float
    labeled: int
    unlabeled: int
    controls: int
    generate: Callable[[Generator, int, int, int], Arrays]
    largest_shift: float = 0.4
    """How far from θ the power curves go."""

    def draw(self, rng: Generator, labeled: int | None = None, unlabeled: int | None = None) -> Arrays:
        """Draw the arguments of `sslr.fit`: Y with NaN in the unlabeled rows, Z and W."""
        labeled = self.labeled if labeled is None else labeled
        y, z, w = self.generate(rng, labeled, self.unlabeled if unlabeled is None else unlabeled, self.controls)
        y[labeled:] = np.nan
        return y, z, w


def _equicorrelated(rng: Generator, rows: int, d: int) -> Floats:
    shared = 1 / (d + 1)
    w = rng.standard_normal((rows, d))
    w *= np.sqrt(1 - shared)
    w += np.sqrt(shared) * rng.standard_normal((rows, 1))
    return w


def _sparse_exposure(
    signal: Callable[[Floats], Floats], noise: float, rng: Generator, n: int, m: int, d: int
) -> Arrays:
    w = _equicorrelated(rng, n + m, d)
    z = -w[:, :25].sum(axis=1) / 5 + rng.standard_normal(n + m)
    return 0.4 * z + signal(w) + noise * rng.standard_normal(n + m), z, w


def _sparse_signal(w: Floats) -> Floats:
    return w[:, :9].sum(axis=1) / np.sqrt(10)


def _dense_signal(w: Floats) -> Floats:
    return w.sum(axis=1) / np.sqrt(w.shape[1] + 1)


def _sparse_curved_signal(w: Floats) -> Floats:
    return 0.4 * w[:, :4].sum(axis=1) + 0.4 * (w[:, 3:9] * w[:, 4:10]).sum(axis=1)


def _dense_curved_signal(w: Floats) -> Floats:
    return 0.06 * w[:, :399].sum(axis=1) + 0.03 * (w[:, 398:498] * w[:, 399:499]).sum(axis=1)


def _both_dense(sign: int, rng: Generator, n: int, m: int, d: int) -> Arrays:
    w = _equicorrelated(rng, n + m, d)
    z = sign * w.sum(axis=1) / np.sqrt(d) + rng.standard_normal(n + m)
    return 0.8 * z + _dense_signal(w) + 0.4 * rng.standard_normal(n + m), z, w


def _polynomial(rng: Generator, n: int, m: int, d: int) -> Arrays:
    x = rng.standard_normal((d + 1, n + m))
    for column in range(1, d + 1):
        x[column] = 0.3 * x[column - 1] + np.sqrt(1 - 0.3**2) * x[column]
    x[1] = np.abs(x[1])
    y = 0.6 * (x[1] + x[2]) ** 2 + 0.4 * x[4] ** 3 - x[5] + 2 * x[0] + rng.standard_normal(n + m)
    return y, x[0], x[1:].T


def _shifted(rng: Generator, n: int, m: int, d: int) -> Arrays:
    distance = np.abs(np.subtract.outer(np.arange(d), np.arange(d)))
    banded = np.linalg.cholesky(np.where(distance == 0, 1.0, 0.1 * (distance <= 5)))
    w = np.vstack([_equicorrelated(rng, n, d), 1 + rng.standard_normal((m, d)) @ banded.T])
    z = -0.4 * w[:, :9].sum(axis=1) + np.repeat([0.8, 1.2], [n, m]) * rng.standard_normal(n + m)
    return 0.4 * z + 0.4 * w[:, :4].sum(axis=1) + 0.4 * rng.standard_normal(n + m), z, w


def _weak(rng: Generator, n: int, m: int, d: int) -> Arrays:
    w = rng.standard_normal((n + m, d))
    z = 0.02 * w.sum(axis=1) + rng.standard_normal(n + m)
    return 0.4 * z + 0.04 * w.sum(axis=1) + 0.4 * rng.standard_normal(n + m), z, w


# Z stands in for the signed W₁, which the design lacks, so its best linear coefficient exceeds 2.
_MODEL_4_THETA = 2 + 0.36 * float(np.sqrt(2 / np.pi)) * 0.3 / 1.09

DESIGNS = {
    "1": Design(
        "Sparse exposure and outcome models",
        theta=0.4,
        labeled=300,
        unlabeled=1000,
        controls=499,
        generate=partial(_sparse_exposure, _sparse_signal, 0.4),
    ),
    "2": Design(
        "Dense outcome model",
        theta=0.4,
        labeled=300,
        unlabeled=1000,
        controls=499,
        generate=partial(_sparse_exposure, _dense_signal, 0.4),
    ),
    "3": Design(
        "Dense exposure and outcome models",
        theta=0.8,
        labeled=150,
        unlabeled=1500,
        controls=499,
        generate=partial(_both_dense, -1),
    ),
    "4": Design(
        "Polynomial outcome model",
        theta=_MODEL_4_THETA,
        labeled=150,
        unlabeled=1500,
        controls=399,
        generate=_polynomial,
        largest_shift=1.0,
    ),
    "5": Design(
        "Sparse outcome with interactions",
        theta=0.4,
        labeled=300,
        unlabeled=1000,
        controls=499,
        generate=partial(_sparse_exposure, _sparse_curved_signal, 0.2),
    ),
    "6": Design(
        "Dense outcome with interactions",
        theta=0.4,
        labeled=300,
        unlabeled=1000,
        controls=499,
        generate=partial(_sparse_exposure, _dense_curved_signal, 0.2),
    ),
    "7": Design(
        "Covariate shift",
        theta=0.4,
        labeled=350,
        unlabeled=1000,
        controls=399,
        generate=_shifted,
    ),
    "reversed": Design(
        "Model 3 with the exposure model's sign flipped",
        theta=0.8,
        labeled=150,
        unlabeled=1500,
        controls=499,
        generate=partial(_both_dense, 1),
    ),
    "weak": Design(
        "Many weak confounders",
        theta=0.4,
        labeled=300,
        unlabeled=1000,
        controls=499,
        generate=_weak,
    ),
}


def design_name(name: str) -> str:
    """Return the key in `DESIGNS`, also for spellings such as "Model 1" and "model-1"."""
    key = str(name).strip().lower().removeprefix("model").strip(" -_")
    if key not in DESIGNS:
        raise InputError(f"Unknown design {name!r}. Choose from: {', '.join(DESIGNS)}.")
    return key
