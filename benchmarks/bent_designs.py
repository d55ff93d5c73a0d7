"""Cohorts whose confounding bends, and cohorts where it does not, with every outcome known."""

import importlib.util
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from benchmarks import review_designs
from benchmarks.sizes import sized
from sslr.simulation.designs import DESIGNS

THETA = 0.3
PATIENTS = sized(8000, 600)
Bend = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Cohort:
    y: np.ndarray
    z: np.ndarray
    w: np.ndarray
    surrogate: np.ndarray | None
    effect: np.ndarray
    """Each patient's."""
    mean: np.ndarray | None = None
    """Of the outcome, given the exposure and the controls."""
    charts: int = 400


def _standard(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std()


def bent(rng: Generator, bend: str, in_exposure: float = 0.8, in_outcome: float = 0.7) -> Cohort:
    """20 normal controls and 100 flags at 15%. The exposure and the outcome share a line and a bend."""
    amounts, flags = rng.standard_normal((PATIENTS, 20)), 1.0 * (rng.random((PATIENTS, 100)) < 0.15)
    w = np.column_stack([amounts, flags])
    line, curve = _standard(w[:, ::3].sum(axis=1)), (BENDS | UNSEEN_BENDS)[bend](amounts, flags)
    z = 1.0 * (rng.random(PATIENTS) < expit(-0.7 + 0.5 * line + in_exposure * curve))
    mean = THETA * z + 0.5 * line + in_outcome * curve
    y = mean + rng.standard_normal(PATIENTS)
    return Cohort(y, z, w, y + 0.2 * z + rng.normal(0, 0.5, PATIENTS), np.full(PATIENTS, THETA), mean)


BENDS: dict[str, Bend] = {
    "u-shape": lambda w, flag: (w[:, 0] ** 2 - 1) / 1.4 + 0.6 * w[:, 1] * flag[:, 0],
    "corners": lambda w, flag: _standard(
        1.0 * ((w[:, 0] > 0.6) & (w[:, 1] < -0.2))
        + ((w[:, 2] < -0.9) & (flag[:, 1] == 0))
        + ((w[:, 4] > 0) & (w[:, 5] > 0) & (w[:, 7] > -0.5))
    ),
    "products": lambda w, flag: _standard(
        w[:, 1] * w[:, 2] + 3 * flag[:, 0] * flag[:, 2] + w[:, 4] * w[:, 5] * (w[:, 0] > 0)
    ),
    "counts": lambda w, flag: _standard(1.0 * (flag[:, 10:30].sum(axis=1) >= 4) + (flag.sum(axis=1) >= 19)),
    "gated-count": lambda w, flag: _standard(1.0 * (flag[:, 30:50].sum(axis=1) >= 3) * (w[:, 2] > 0.3)),
    "waves": lambda w, flag: _standard(np.sin(3 * w[:, 1]) + np.cos(w[:, 2] + w[:, 4])),
    "worst-of": lambda w, flag: _standard(w[:, 1:6].max(axis=1) + 1.5 * flag[:, 40:48].max(axis=1)),
    "ratio": lambda w, flag: _standard(np.abs(np.exp(0.4 * w[:, 1]) / np.exp(0.3 * w[:, 2]) - 1.1)),
    "points": lambda w, flag: _standard(
        1.0 * (1 * (w[:, 0] > 0) + (w[:, 0] > 1) + (w[:, 1] < -0.8) + flag[:, :4].sum(axis=1) + 2 * flag[:, 7] >= 3)
    ),
    "ring": lambda w, flag: _standard(
        1.0 * (np.abs(np.hypot(w[:, 3], w[:, 8]) - 1.2) < 0.4) + 0.4 * np.abs(w[:, 5]) * (1 + 2 * flag[:, 9])
    ),
    "oblique": lambda w, flag: _standard(1.0 * (w[:, 1] + 0.6 * w[:, 2] - 0.8 * w[:, 4] + 1.2 * flag[:, 1] > 0.7)),
    "weighted-count": lambda w, flag: _standard(
        1.0 * (flag[:, 10:22] @ [1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 3, 6] + np.digitize(w[:, 2], [0, 0.8, 1.5]) >= 5)
    ),
    "two-of-four": lambda w, flag: _standard(
        1.0 * ((np.abs(w[:, 1:3]) > 1.1).sum(axis=1) + (w[:, 4:6] > 0.7).sum(axis=1) >= 2)
    ),
    "either-pathway": lambda w, flag: _standard(
        1.0 * (((w[:, 2] + w[:, 8] > 1) & (flag[:, 50:56].sum(axis=1) > 0)) | (w[:, 10] * w[:, 14] < -0.8))
    ),
    "criteria": lambda w, flag: _standard(
        1.0
        * (
            ((w[:, 1] > 0.8) & flag[:, 10:14].any(axis=1))
            | ((w[:, 5] + w[:, 16] < -0.9) & (w[:, 19] > 0))
            | (flag[:, 80:90].sum(axis=1) >= 4)
        )
    ),
    "window": lambda w, flag: _standard(
        1.0 * (np.abs(w[:, 2] * w[:, 7]) < 0.25) + flag[:, 90:96].any(axis=1) * (np.abs(w[:, 13]) > 1)
    ),
    "saturating": lambda w, flag: _standard(
        np.tanh(1.5 * w[:, 4] * w[:, 17] + 2 * w[:, 8] * flag[:, 2] + 0.5 * flag[:, 72:80].sum(axis=1) - 1)
    ),
}
# These played no part in settling the method.
UNSEEN_BENDS: dict[str, Bend] = {
    "clearance": lambda w, flag: _standard(
        1.0 * ((75 - 12 * w[:, 0]) * (1 - 0.15 * flag[:, 4]) * np.exp(0.2 * w[:, 5] - 0.3 * w[:, 7]) < 60)
    ),
    "switch": lambda w, flag: _standard(
        np.where(flag[:, 20:24].any(axis=1), 1.5 * np.tanh(2 * w[:, 1]), np.abs(w[:, 2] - w[:, 8]) - 1)
    ),
    "checkers": lambda w, flag: _standard(
        np.sign(w[:, 4]) * np.sign(w[:, 10] - 0.3) + 1.5 * (flag[:, 60:68].sum(axis=1) == 0) * w[:, 5]
    ),
    "staging": lambda w, flag: _standard(
        np.maximum(np.digitize(w[:, 7], [0.4, 1.3]), np.digitize(w[:, 11] - w[:, 13], [1, 2])) * (1.0 + flag[:, 70])
    ),
    "unless": lambda w, flag: _standard(
        1.0 * ((flag[:, 15:27].sum(axis=1) >= 2) & (w[:, 3] > -0.2) & ~((w[:, 9] > 0.9) | (flag[:, 44] == 1)))
    ),
    "discordance": lambda w, flag: _standard(
        1.0 * (np.abs(w[:, 6] - 0.7 * w[:, 12]) > 1.1) + (w[:, 15] * (w[:, 18] + 0.5) > 0.6)
    ),
    "burden": lambda w, flag: _standard(
        np.minimum(flag[:, 55:70].sum(axis=1), 4) * np.maximum(w[:, 10], 0)
        - 2.0 * ((w[:, 2] < -0.5) & (np.abs(w[:, 17]) < 0.6))
    ),
}
BENT = {name: partial(bent, bend=name) for name in BENDS | UNSEEN_BENDS}


def _of_the_paper(rng: Generator, model: str) -> Cohort:
    design = DESIGNS[model]
    y, z, w = design.generate(rng, design.labeled, design.unlabeled, design.controls)
    return Cohort(y, z, w, None, np.full(len(y), design.theta), charts=design.labeled)


def _of_a_review(rng: Generator, make: Callable[[Generator], review_designs.Cohort]) -> Cohort:
    made = make(rng)
    return Cohort(made.y, made.z, made.w, made.surrogates, np.full(len(made.y), made.theta), charts=made.charts)


STRAIGHT = {
    **{f"Model {model}": partial(_of_the_paper, model=model) for model in "123"},
    "code": partial(_of_a_review, make=review_designs.code),
    "score": partial(_of_a_review, make=review_designs.score),
    "only the exposure bends": partial(bent, bend="u-shape", in_outcome=0),
    "only the outcome bends": partial(bent, bend="u-shape", in_exposure=0),
}


@cache
def _acic_controls(folder: Path) -> np.ndarray:
    return pd.get_dummies(pd.read_csv(folder / "x.csv"), drop_first=True).to_numpy(float)


def acic(rng: Generator, number: int) -> Cohort:
    """One of the ten sets of ACIC 2016 (Dorie and others, 2019) that the package causallib ships."""
    folder = Path(importlib.util.find_spec("causallib").origin).parent / "datasets/data/acic_challenge_2016"
    table = pd.read_csv(folder / f"zymu_{number}.csv")
    z = table.z.to_numpy(float)
    y, mean = (np.where(z == 1, table[f"{name}1"], table[f"{name}0"]) for name in ("y", "mu"))
    surrogate = y + 0.3 * z + rng.normal(0, 0.4 * y.std(), len(y))
    return Cohort(y, z, _acic_controls(folder), surrogate, (table.mu1 - table.mu0).to_numpy(), mean)
