"""Designs unlike the paper's. Each returns Y, Z, W and clusters, with θ = 0.5."""

from functools import partial

import numpy as np
from numpy.random import Generator

THETA = 0.5
Draw = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]


def _hide(y: np.ndarray, labeled: int) -> np.ndarray:
    return np.where(np.arange(len(y)) < labeled, y, np.nan)


def linear(rng: Generator, labeled: int = 200, rows: int = 1000, controls: int = 150, strength: float = 1.0) -> Draw:
    w = rng.standard_normal((rows, controls)) + rng.standard_normal((rows, 3)) @ rng.normal(0, 0.4, (3, controls))
    score = w @ (1 / np.arange(1, controls + 1) ** 0.6)
    z = strength * score / score.std() + rng.standard_normal(rows)
    signal = score / score.std() + w @ rng.normal(0, controls**-0.5, controls)
    return _hide(THETA * z + signal + rng.standard_normal(rows), labeled), z, w, None


def heavy_tails(rng: Generator) -> Draw:
    w = rng.standard_t(3, (1000, 150))
    z = w[:, :10].sum(axis=1) / 5 + rng.standard_t(3, 1000)
    return _hide(THETA * z + w[:, 5:40].sum(axis=1) / 8 + rng.standard_t(3, 1000), 200), z, w, None


def unequal_noise(rng: Generator) -> Draw:
    w = rng.standard_normal((1000, 150))
    spread = np.exp(w[:, 0] / 2)
    z = w[:, :10].sum(axis=1) / 3 + spread * rng.standard_normal(1000)
    return _hide(THETA * z + w.sum(axis=1) / 12 + spread * rng.standard_normal(1000), 200), z, w, None


def curved_exposure(rng: Generator) -> Draw:
    w = rng.standard_normal((1000, 150))
    z = np.exp(w[:, 0] / 2) + w[:, 1] * w[:, 2] + np.abs(w[:, 3]) + w[:, 4] + 0.5 * rng.standard_normal(1000)
    return _hide(THETA * z + w.sum(axis=1) / 8 + rng.standard_normal(1000), 200), z, w, None


def codes(rng: Generator, binary_outcome: bool = False) -> Draw:
    """Rare codes that share a frailty, and a treatment given to about one patient in six."""
    frailty = rng.gamma(2, 0.5, (2000, 1))
    w = (rng.random((2000, 300)) < frailty * 1.5 / (np.arange(300) + 5)).astype(float)
    burden = w[:, :100].sum(axis=1)
    z = (rng.random(2000) < 1 / (1 + np.exp(3 - 0.25 * burden))).astype(float)
    if binary_outcome:
        y = (rng.random(2000) < 0.05 + THETA * z + 0.04 * w[:, :10].sum(axis=1)).astype(float)
    else:
        y = THETA * z + 0.2 * burden + rng.standard_normal(2000)
    return _hide(y, 250), z, w, None


def clustered(rng: Generator, sites: bool) -> Draw:
    """Five visits each of 400 patients, 80 of them labeled; or 25 sites that each label a fifth of theirs."""
    cluster = np.arange(2000) % 25 if sites else np.arange(2000) // 5

    def shared(*shape: int) -> np.ndarray:
        own, common = rng.standard_normal((2000, *shape)), rng.standard_normal((400, *shape))[cluster]
        return own + 0.5 * common if sites else 0.5 * own + common

    w = shared(60)
    z = w[:, :5].sum(axis=1) / 3 + shared()
    return _hide(THETA * z + w[:, 2:9].sum(axis=1) / 3 + shared(), 400), z, w, cluster


STRESS = {
    "Correlated controls, slowly fading coefficients": linear,
    "40 labels": partial(linear, labeled=40),
    "Controls are 70% of the rows": partial(linear, labeled=150, rows=400, controls=280),
    "Controls explain 96% of the exposure": partial(linear, strength=5.0),
    "20 unlabeled rows": partial(linear, labeled=300, rows=320),
    "Heavy tails (t₃) throughout": heavy_tails,
    "Noise that varies with a control": unequal_noise,
    "Non-linear exposure model": curved_exposure,
    "Rare codes, 0/1 exposure": codes,
    "Rare codes, 0/1 exposure and outcome": partial(codes, binary_outcome=True),
}
CLUSTERED = {"Repeat visits": partial(clustered, sites=False), "25 sites": partial(clustered, sites=True)}
