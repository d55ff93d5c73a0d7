"""Designs with thousands of controls, or about as many as patients. The surrogate is Y + 0.2·Z + noise."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from scipy.special import expit

from benchmarks.review_designs import Cohort
from benchmarks.stress_designs import THETA
from sslr.simulation.designs import DESIGNS


def _cohort(rng: Generator, y: np.ndarray, z: np.ndarray, w: np.ndarray, theta: float, charts: int) -> Cohort:
    surrogate = y + 0.2 * z + 0.5 * y.std() * rng.standard_normal(len(y))
    return Cohort(y, z, w, surrogate, surrogate > np.quantile(surrogate, 0.8), theta, charts)


def built_in(rng: Generator, name: str, unlabeled: int) -> Cohort:
    design = DESIGNS[name]
    return _cohort(rng, *design.generate(rng, design.labeled, unlabeled, design.controls), design.theta, design.labeled)


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / values.std(axis=0)


def many_codes(rng: Generator) -> Cohort:
    """2,000 codes in 8 groups. Their weights have the sign of their group, and three groups are negative."""
    group = np.arange(2000) % 8
    odds = (
        rng.uniform(-5, -1.5, 2000)
        + 0.5 * rng.standard_normal((1500, 1))
        + 0.8 * rng.standard_normal((1500, 8))[:, group]
    )
    w = (rng.random(odds.shape) < expit(odds)).astype(float)
    first, second = _standardised(w @ (np.abs(rng.standard_normal((2000, 2))) * np.where(group < 3, -1, 1)[:, None])).T
    z = (rng.random(1500) < expit(first - 0.7)).astype(float)
    return _cohort(rng, 0.3 * z + second + 0.7 * rng.standard_normal(1500), z, w, 0.3, 300)


def factors(rng: Generator, ratio: float) -> Cohort:
    """Five latent factors drive the controls. Both models follow them, and share weak coefficients beside them."""
    count = round(400 * ratio)
    loadings = rng.normal(0, 0.4, (5, count))
    w = rng.standard_normal((400, 5)) @ loadings + rng.standard_normal((400, count))
    along, weak = _standardised(w @ loadings.T).sum(axis=1) / np.sqrt(5), w @ rng.normal(0, count**-0.5, (count, 2))
    z = 0.7 * along + 0.5 * weak[:, 0] + rng.standard_normal(400)
    y = 0.5 * z + along + 0.5 * weak.sum(axis=1) + 0.7 * rng.standard_normal(400)
    return _cohort(rng, y, z, w, 0.5, 200)


def strong_and_weak(rng: Generator, ratio: float) -> Cohort:
    """Five strong confounders, and all the other controls weak ones that lean the same way in both models."""
    count = round(400 * ratio)
    w = rng.standard_normal((400, count))
    strong, weak = w[:, :5].sum(axis=1), w @ rng.normal(0, count**-0.5, count)
    z = 0.4 * strong + 0.7 * weak + rng.standard_normal(400)
    return _cohort(rng, 0.5 * z + 0.5 * strong + 0.8 * weak + 0.6 * rng.standard_normal(400), z, w, 0.5, 200)


def event_features(
    rng: Generator, rows: int = 20_000, labeled: int = 400
) -> tuple[np.ndarray, np.ndarray, sp.csr_array]:
    """As the scale benchmarks' events give them: 2,000 codes in a year, and the commonest in its last month too."""
    frequencies = 1 / (np.arange(2_000) + 20)
    ids, codes = rng.integers(0, rows, 30 * rows), rng.choice(2_000, 30 * rows, p=frequencies / frequencies.sum())
    is_recent = (rng.random(len(ids)) < 30 / 365) & (codes < 530)
    places = np.append(ids, ids[is_recent]), np.append(codes, 2_000 + codes[is_recent])
    w = sp.csr_array((np.ones(len(places[0])), places), shape=(rows, 2_530)).sign()
    confounding = 0.6 * w[:, :10].sum(axis=1)
    z = confounding + rng.standard_normal(rows)
    y = THETA * z + confounding + rng.standard_normal(rows)
    return np.where(np.arange(rows) < labeled, y, np.nan), z, w


WIDE: dict[str, Callable[[Generator], Cohort]] = {
    "`weak`, 300 unlabeled": partial(built_in, name="weak", unlabeled=300),
    "Model 1, 250 unlabeled": partial(built_in, name="1", unlabeled=250),
    "`many-codes`": many_codes,
    **{
        f"{name}, d/N = {ratio:g}": partial(design, ratio=ratio)
        for name, design in (("Latent factors", factors), ("Strong and weak", strong_and_weak))
        for ratio in (0.75, 0.8, 1, 1.5, 3)
    },
}
