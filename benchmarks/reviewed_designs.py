"""Cohorts whose charts give the exposure or confounders too, with every chart known, and ways of drawing from them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from benchmarks.review_designs import SHARED_DATA, least_squares
from benchmarks.sizes import some


@dataclass(frozen=True)
class Cohort:
    y: np.ndarray
    z: np.ndarray
    w: np.ndarray
    reviewed: str
    """Which of y, z and c the charts give."""
    surrogates: dict[str, np.ndarray]
    """By the letter of the variable."""
    theta: float
    c: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    charts: int = 400
    clusters: np.ndarray | None = None
    whole_clusters: bool = False

    def arguments(self, labeled: np.ndarray, with_surrogates: bool = True) -> dict[str, Any]:
        """For `sslr.fit`, with what the charts give hidden where they were not reviewed."""

        def seen(letter: str) -> np.ndarray:
            values = getattr(self, letter)
            return np.where(labeled, values.T, np.nan).T if letter in self.reviewed else values

        surrogates = np.column_stack(list(self.surrogates.values())) if with_surrogates and self.surrogates else None
        return {
            "y": seen("y"),
            "exposure": seen("z"),
            "controls": self.w,
            "clusters": self.clusters,
            "surrogates": surrogates,
            "reviewed": labeled,
            "reviewed_controls": seen("c") if "c" in self.reviewed else None,
        }


def _happens(rng: Generator, chance: np.ndarray) -> np.ndarray:
    return (rng.random(len(chance)) < chance).astype(float)


def _coded(rng: Generator, truth: np.ndarray, found: Any, false: Any) -> np.ndarray:
    return _happens(rng, np.where(truth == 1, found, false))


def _codes(rng: Generator, odds: np.ndarray, rows: int) -> np.ndarray:
    frailty = np.exp(-0.6 * rng.standard_normal((rows, 1), np.float32))
    return (rng.random((rows, len(odds)), np.float32) * (1 + np.exp(-odds).astype(np.float32) * frailty) < 1) * 1.0


@cache
def _code_model(codes: int) -> tuple[np.ndarray, ...]:
    """The codes' log odds, three sets of weights, and the mean and spread of their sums."""
    rng = np.random.default_rng(2025)
    odds, weights = rng.uniform(-4, -1, codes), np.abs(rng.standard_normal((codes, 3)))
    sums = _codes(rng, odds, 50_000) @ weights
    return odds, weights, sums.mean(axis=0), sums.std(axis=0)


def _codes_and_sums(rng: Generator, codes: int, rows: int) -> tuple[np.ndarray, ...]:
    odds, weights, mean, spread = _code_model(codes)
    w = _codes(rng, odds, rows)
    return w, *((w @ weights - mean) / spread).T


def _smoker_rows(rng: Generator, codes: int, intercepts: tuple[float, float], rows: int) -> tuple[np.ndarray, ...]:
    w, first, second, _ = _codes_and_sums(rng, codes, rows)
    z = _happens(rng, expit(intercepts[0] + 0.7 * first))
    return expit(intercepts[1] + 0.7 * z + 0.8 * second), z, w


@cache
def _smoker_theta(codes: int, intercepts: tuple[float, float]) -> float:
    """The best linear coefficient of the risk itself, in half a million patients."""
    rng, products = np.random.default_rng(1), np.zeros((codes + 3, codes + 3))
    for _ in some(range(10)):
        table = np.column_stack([*_smoker_rows(rng, codes, intercepts, 50_000), np.ones(50_000)])
        products += table.T @ table
    return float(np.linalg.solve(products[1:, 1:], products[1:, 0])[0])


def smoker(
    rng: Generator,
    reviewed: str = "z",
    codes: int = 400,
    intercepts: tuple[float, float] = (-1, -1.8),
    false: float = 0.03,
) -> Cohort:
    """The exposure's code finds 65% and falsely flags 3%; among cases, 85% and 7%."""
    risk, z, w = _smoker_rows(rng, codes, intercepts, 8000)
    y = _happens(rng, risk)
    surrogates = {"z": _coded(rng, z, np.where(y, 0.85, 0.65), np.where(y, false * 7 / 3, false))}
    if "y" in reviewed:
        surrogates["y"] = _coded(rng, y, np.where(surrogates["z"], 0.9, 0.75), false)
    return Cohort(y, z, w, reviewed, surrogates, _smoker_theta(codes, intercepts))


def both_scores(rng: Generator) -> Cohort:
    """Both surrogates' errors follow half of the controls, and each other."""
    w = rng.standard_normal((5000, 499))
    z = 0.03 * w.sum(axis=1) + rng.standard_normal(5000)
    y = 0.4 * z + 0.04 * w.sum(axis=1) + rng.standard_normal(5000)
    shared = w[:, ::2].sum(axis=1) / 40 + rng.normal(0, 0.4, 5000)
    surrogates = {letter: values + shared + rng.normal(0, 0.3, 5000) for letter, values in (("z", z), ("y", y))}
    return Cohort(y, z, w, "yz", surrogates, 0.4)


def frailty(rng: Generator, codes: int = 400) -> Cohort:
    w, first, second, third = _codes_and_sums(rng, codes, 8000)
    c = 0.6 * third + rng.normal(0, 0.8, 8000)
    z = _happens(rng, expit(-1 + 0.8 * c + 0.4 * first))
    y = 0.3 * z + 0.5 * c + 0.5 * second + rng.standard_normal(8000)
    return Cohort(y, z, w, "c", {"c": c + rng.standard_normal(8000)}, 0.3, c[:, None])


def everything(rng: Generator) -> Cohort:
    """The charts give a skewed outcome, the exposure and four confounders: two with no surrogate, and one of 3%."""
    w = rng.standard_normal((4000, 60)) + 0.4 * rng.standard_normal((4000, 1))
    flags = [_happens(rng, expit(intercept + w[:, at])) for at, intercept in enumerate((-1, -4))]
    c = np.column_stack([*flags, w[:, 2:4] / 2 + rng.standard_normal((4000, 2))])
    z = _happens(rng, expit(-1 + c @ [1, 1.5, 0.5, -0.3] + w[:, 4:8].sum(axis=1) / 4))
    y = 0.5 * z + c @ [0.8, 1, 0.4, 0.3] + 1.5 * w[:, 5] + rng.exponential(1 + z / 2) - z / 2
    coded = np.column_stack([_coded(rng, flag, 0.7, 0.01) for flag in flags])
    surrogates = {"z": _coded(rng, z, expit(1 + y / 4), 0.04), "y": y + rng.standard_t(4, 4000) / 2, "c": coded}
    return Cohort(y, z, w, "yzc", surrogates, 0.5, c)


def typing_errors(rng: Generator) -> Cohort:
    """The recorded dose and outcome are right but in 6% of the records, where both are far off together."""
    w = rng.standard_normal((4000, 20))
    z = w[:, :3].sum(axis=1) / 2 + rng.standard_normal(4000)
    y = 0.4 * z + w[:, 1:5].sum(axis=1) / 2 + rng.standard_normal(4000)
    slip = (rng.random(4000) < 0.06) * rng.normal(0, 2, 4000)
    return Cohort(y, z, w, "yz", {"z": z + slip, "y": y - slip * rng.random(4000)}, 0.4)


def strong_effect(rng: Generator) -> Cohort:
    """The exposure raises the risk by 0.4, and its code seldom errs. Each error then moves the estimate far."""
    w = rng.random((6000, 10))
    z = _happens(rng, 0.05 + 0.2 * w[:, 0])
    y = _happens(rng, 0.03 + 0.4 * z + 0.05 * (w[:, 0] + w[:, 1]))
    return Cohort(y, z, w, "z", {"z": _coded(rng, z, 0.85, 0.01)}, 0.4)


def clustered(rng: Generator, sites: bool) -> Cohort:
    """Five visits each of 800 patients, who are reviewed whole; or 30 sites. The surrogates err by cluster too."""
    clusters = np.arange(4000) % 30 if sites else np.arange(4000) // 5

    def shared(*shape: int) -> np.ndarray:
        own, common = rng.standard_normal((4000, *shape)), rng.standard_normal((800, *shape))[clusters]
        return own + 0.5 * common if sites else 0.5 * own + common

    w = shared(60)
    z = w[:, :5].sum(axis=1) / 3 + shared()
    y = 0.5 * z + w[:, 2:9].sum(axis=1) / 3 + shared()
    error = 0.5 * shared()
    surrogates = {"z": z + error + 0.4 * shared(), "y": y + 0.2 * z + error + 0.4 * shared()}
    return Cohort(y, z, w, "yz", surrogates, 0.5, clusters=clusters, whole_clusters=not sites)


@cache
def wilms() -> Cohort:
    table = pd.read_csv(SHARED_DATA / "nwtsco.csv")
    y, z = table.relaps.to_numpy(float), table.histol.to_numpy(float)
    w = table[["stage", "age", "yr", "specwgt", "tumdiam", "study"]].to_numpy(float)
    return Cohort(y, z, w, "z", {"z": table.instit.to_numpy(float)}, least_squares(y, z, w))


@cache
def nhanes() -> Cohort:
    """Measured BMI on smoking by cotinine, with the self-reports as surrogates, and drugs among the controls."""
    table = pd.read_csv(SHARED_DATA / "nhanes_2013_18.csv", index_col="SEQN")
    table = table.dropna(subset=["BMXBMI", "smoker_cotinine", "bmi_self", "smoker_self"])
    codes = pd.read_csv(SHARED_DATA / "nhanes_2013_18_codes.csv")
    flags = pd.crosstab(codes.iloc[:, 0], codes.iloc[:, -1]).reindex(table.index, fill_value=0).clip(upper=1)
    answers = table.filter(regex="^(SDDSRVYR|RIAGENDR|RIDRETH1|DMD(EDUC2|MARTL|CITZN)|BPQ|DIQ|MCQ|HUQ|KIQ)")
    amounts = table[["RIDAGEYR", "DMDHHSIZ", "INDFMPIR"]]
    parts = [amounts.fillna(amounts.mean()), pd.get_dummies(answers.astype(str), drop_first=True), flags]
    w = pd.concat(parts, axis=1).to_numpy(float)
    w = w[:, np.count_nonzero(w, axis=0) >= 20]
    y, z = table.BMXBMI.to_numpy(), table.smoker_cotinine.to_numpy(float)
    surrogates = {"z": table.smoker_self.to_numpy(float), "y": table.bmi_self.to_numpy()}
    return Cohort(y, z, w, "yz", surrogates, least_squares(y, z, w))


def _with(design: Callable[[Generator], Cohort], **changes: Any) -> Callable[[Generator], Cohort]:
    return lambda rng: replace(design(rng), **changes)


SIMULATED: dict[str, Callable[[Generator], Cohort]] = {
    "smoker": smoker,
    "both-coded": partial(smoker, reviewed="yz"),
    "both-scores": both_scores,
    "frailty": frailty,
    "rare-exposure": partial(smoker, reviewed="yz", codes=60, intercepts=(-3.2, -1.8), false=0.005),
    "rare-outcome": partial(smoker, codes=60, intercepts=(-1, -4.2)),
    "few-events": partial(smoker, reviewed="yz", codes=60, intercepts=(-1, -4.2), false=0.005),
    "100-charts": _with(partial(smoker, reviewed="yz", codes=60), charts=100),
    "100-charts-frailty": _with(partial(frailty, codes=60), charts=100),
    "everything": everything,
    "strong-effect": strong_effect,
    "typing-errors": typing_errors,
    "visits-reviewed": partial(clustered, sites=False),
    "sites-reviewed": partial(clustered, sites=True),
}
REAL: dict[str, Callable[[Generator], Cohort]] = {"Wilms": lambda _: wilms(), "NHANES 2013-18": lambda _: nhanes()}


def strata_of(cohort: Cohort) -> np.ndarray:
    """Four strata: the first surrogate, high or low, by the outcome or else its surrogate."""

    def is_high(values: np.ndarray) -> np.ndarray:
        if cohort.whole_clusters:
            values = (np.bincount(cohort.clusters, values) / np.bincount(cohort.clusters))[cohort.clusters]
        return values == 1 if np.isin(values, (0, 1)).all() else values > np.quantile(values, 0.75)

    return 2 * is_high(next(iter(cohort.surrogates.values()))) + is_high(cohort.surrogates.get("y", cohort.y))


def draw_within(cohort: Cohort, strata: np.ndarray, rng: Generator) -> np.ndarray:
    """Each stratum gets an equal number of charts, or all that it has."""
    units = cohort.clusters if cohort.whole_clusters else np.arange(len(cohort.y))
    first = np.unique(units, return_index=True)[1]
    wanted = cohort.charts * len(first) // len(units)
    chosen = np.zeros(len(first), bool)
    for stratum in (levels := np.unique(strata)):
        chosen[rng.permutation(np.flatnonzero(strata[first] == stratum))[: wanted // len(levels)]] = True
    return chosen[units]
