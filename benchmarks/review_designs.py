"""Cohorts with a surrogate, in which every outcome is known, and ways of drawing charts from them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.random import Generator
from scipy.linalg import cho_solve
from scipy.special import expit

from benchmarks.common import ROOT, prepared
from benchmarks.sizes import some
from sslr.data.queue import draw_queue
from sslr.data.rows import Rows
from sslr.planning.sizes import prior_errors, shared_sizes
from sslr.solvers.pivoting import independent_columns
from tasks.sources.parsing.ids import stable_keys
from tasks.storage.shards.reading import load_shard

SHARED_DATA = ROOT.parent / "shared" / "data"


@dataclass(frozen=True)
class Cohort:
    y: np.ndarray
    z: np.ndarray
    w: np.ndarray
    surrogates: np.ndarray
    flag: np.ndarray
    """What a review would stratify on."""
    theta: float
    charts: int
    clusters: np.ndarray | None = None
    whole_clusters: bool = False


def least_squares(y: np.ndarray, z: np.ndarray, w: np.ndarray) -> float:
    controls = np.column_stack([np.ones(len(z)), w])
    residual = z - controls @ np.linalg.lstsq(controls, z, rcond=None)[0]
    return float(residual @ y / (residual @ residual))


@cache
def _code_model() -> tuple[np.ndarray, ...]:
    """The codes' log odds, two sets of weights, and the mean and spread of their sums."""
    rng = np.random.default_rng(2024)
    odds, weights = rng.uniform(-4, -1, 400), np.abs(rng.standard_normal((400, 2)))
    sums = _codes(rng, odds, 50_000) @ weights
    return odds, weights, sums.mean(axis=0), sums.std(axis=0)


def _codes(rng: Generator, odds: np.ndarray, rows: int) -> np.ndarray:
    frailty = 0.6 * rng.standard_normal((rows, 1))
    return (rng.random((rows, len(odds))) * (1 + np.exp(-odds) * np.exp(-frailty)) < 1).astype(float)


def _coded_rows(rng: Generator, intercept: float, rows: int) -> tuple[np.ndarray, ...]:
    odds, weights, mean, spread = _code_model()
    w = _codes(rng, odds, rows)
    first, second = ((w @ weights - mean) / spread).T
    z = (rng.random(rows) < expit(intercept + 0.7 * first)).astype(float)
    return expit(-2.4 + 0.5 * z + 0.8 * second), z, w


@cache
def _code_theta(intercept: float) -> float:
    """The best linear coefficient of the risk itself, in a million patients."""
    rng, products = np.random.default_rng(1), np.zeros((403, 403))
    for _ in some(range(20)):
        table = np.column_stack([*_coded_rows(rng, intercept, 50_000), np.ones(50_000)])
        products += table.T @ table
    return float(np.linalg.solve(products[1:, 1:], products[1:, 0])[0])


def code(rng: Generator, intercept: float = -1.0) -> Cohort:
    """The code flags 78% of the cases and 3% of the others; among the exposed, 90% and 7%."""
    risk, z, w = _coded_rows(rng, intercept, 8000)
    y = rng.random(8000) < risk
    flag = rng.random(8000) < np.where(y, np.where(z, 0.9, 0.78), np.where(z, 0.07, 0.03))
    return Cohort(y.astype(float), z, w, flag.astype(float), flag, _code_theta(intercept), 400)


def score(rng: Generator, useless: bool = False) -> Cohort:
    w = rng.standard_normal((5000, 499))
    z = 0.02 * w.sum(axis=1) + rng.standard_normal(5000)
    y = 0.4 * z + 0.04 * w.sum(axis=1) + rng.standard_normal(5000)
    surrogate = rng.standard_normal(5000) if useless else y + 0.2 * z + 0.4 * rng.standard_normal(5000)
    return Cohort(y, z, w, surrogate, surrogate > np.quantile(surrogate, 0.85), 0.4, 300)


def several(rng: Generator) -> Cohort:
    """A score with gaps that depend on the outcome, a grade, eight weak counts and ten useless columns."""
    w = rng.standard_normal((3000, 100)) + 0.4 * rng.standard_normal((3000, 1))
    z = (rng.random(3000) < expit(w[:, :6].sum(axis=1) / 3 - 1)).astype(float)
    y = 0.5 * z + w[:, 3:12].sum(axis=1) / 4 + rng.standard_t(5, 3000)
    nlp = np.where(rng.random(3000) < expit(-1 - 0.5 * y), np.nan, y * (1 + 0.3 * z) + rng.standard_normal(3000))
    grade = np.digitize(y + rng.standard_normal(3000), [-1, 0.5, 2])
    counts = rng.poisson(np.exp(0.2 * np.clip(y, -5, 5) + 0.3 * z)[:, None], (3000, 8))
    table = np.column_stack([nlp, grade[:, None] == [1, 2, 3], counts, rng.standard_normal((3000, 10))])
    return Cohort(y, z, w, table, grade == 3, 0.5, 300)


def clustered(rng: Generator, sites: bool) -> Cohort:
    """Five visits each of 600 patients, who are reviewed whole; or 30 sites. The surrogate errs by cluster too."""
    clusters = np.arange(3000) % 30 if sites else np.arange(3000) // 5

    def shared(*shape: int) -> np.ndarray:
        own, common = rng.standard_normal((3000, *shape)), rng.standard_normal((600, *shape))[clusters]
        return own + 0.5 * common if sites else 0.5 * own + common

    w = shared(60)
    z = w[:, :5].sum(axis=1) / 3 + shared()
    y = 0.5 * z + w[:, 2:9].sum(axis=1) / 3 + shared()
    surrogate = y + 0.2 * z + 0.6 * shared()
    level = surrogate if sites else (np.bincount(clusters, surrogate) / 5)[clusters]
    return Cohort(y, z, w, surrogate, level > np.quantile(level, 0.85), 0.5, 400, clusters, not sites)


@cache
def _wilms() -> Cohort:
    table = pd.read_csv(SHARED_DATA / "nwtsco.csv")
    y, z = table.histol.to_numpy(float), (table.stage >= 3).to_numpy(float)
    w = table[["age", "yr", "specwgt", "tumdiam", "study"]].to_numpy(float)
    return Cohort(y, z, w, table.instit.to_numpy(float), table.instit.to_numpy(bool), least_squares(y, z, w), 300)


@cache
def _nhanes() -> Cohort:
    """The demo's controls, as the pipeline codes them."""
    with prepared(ROOT / "data/nhanes.yaml") as dataset:
        rows = Rows.concatenate([load_shard(shard) for shard in dataset.shards])
    labels = pd.read_csv(ROOT / "data/nhanes_all_labels.csv", dtype={"seqn": str})
    y = (
        pd.Series(labels.bmi.to_numpy(), stable_keys(pa.array(labels.seqn, pa.large_string())))
        .loc[rows.keys]
        .to_numpy()
    )
    table = rows.to_array()
    z, surrogate, w = table[:, 0], table[:, 1], table[:, 2:]
    return Cohort(y, z, w, surrogate, surrogate > np.quantile(surrogate, 0.85), least_squares(y, z, w), 300)


def draw_charts(cohort: Cohort, way: str, rng: Generator) -> tuple[np.ndarray, dict[str, Any]]:
    """Who is labeled, and the arguments that tell `sslr.fit` how. Each stratum gets an equal number of charts."""
    units = cohort.clusters if cohort.whole_clusters else np.arange(len(cohort.y))
    first = np.unique(units, return_index=True)[1]
    wanted = cohort.charts * len(first) // len(units)
    exposed = cohort.z > (0.5 if np.isin(cohort.z, (0, 1)).all() else np.median(cohort.z))
    if way == "probabilities":
        size = (1 + 3 * cohort.flag + exposed)[first]
        chance = np.minimum(wanted * size / size.sum(), 1)
        return (rng.random(len(first)) < chance)[units], {"probabilities": chance[units]}
    strata = {"random": 0 * cohort.flag, "by S": 1 * cohort.flag, "by S × Z": 2 * cohort.flag + exposed}[way][first]
    chosen = np.zeros(len(first), bool)
    for stratum in (levels := np.unique(strata)):
        chosen[rng.permutation(np.flatnonzero(strata == stratum))[: wanted // len(levels)]] = True
    return chosen[units], {} if way == "random" else {"strata": strata[units]}


SIMULATED: dict[str, Callable[[Generator], Cohort]] = {
    "code": code,
    "rare-drug": partial(code, intercept=-3.2),
    "score": score,
    "noise": partial(score, useless=True),
    "several": several,
    "visits": partial(clustered, sites=False),
    "sites": partial(clustered, sites=True),
}
REAL: dict[str, Callable[[Generator], Cohort]] = {"NHANES": lambda _: _nhanes(), "Wilms": lambda _: _wilms()}


def queue_sizes(cohort: Cohort) -> np.ndarray:
    """Those of `sslr sample`."""
    controls = np.column_stack([np.ones(len(cohort.z)), cohort.w])
    columns, factor = independent_columns(controls.T @ controls, np.arange(controls.shape[1]), len(controls))
    residual = cohort.z - controls[:, columns] @ cho_solve((factor, True), (cohort.z @ controls)[columns])
    return shared_sizes([np.abs(residual) * prior_errors(cohort.surrogates.reshape(len(residual), -1))])


def draw_from_queue(cohort: Cohort, counts: Sequence[int], seed: int) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    """As `draw_charts`, for reviewers who stop after each of these counts."""
    sizes = queue_sizes(cohort)
    first, queue = draw_queue(np.arange(len(sizes), dtype=np.uint64), sizes, max(counts), seed)
    for count in counts:
        chances = queue.chances(np.arange(len(first)) < count, sizes)
        yield np.isin(np.arange(len(sizes)), first[:count]), {"probabilities": chances}
