"""Cohorts with a timed outcome and a coded version of it, whose true risks and event-free times are known."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from benchmarks.review_designs import SHARED_DATA

PATIENTS, CODES, HORIZON = 8_000, 200, 365


@dataclass(frozen=True)
class Cohort:
    table: pd.DataFrame
    """With every chart reviewed."""
    study: dict[str, Any]
    from_charts: list[str]
    strata: np.ndarray
    true_means: np.ndarray | None = field(default=None, repr=False)
    """Each patient's risk and event-free time. Without them, the target is the answer from all charts."""


def bleeds(
    rng: Generator,
    leaving: tuple[float, float, float] = (-0.9, 0.3, 0.0),
    shapes: tuple[float, float] = (1.0, 1.0),
    deaths: bool = False,
    fatal: float = 0.0,
    reviewed_exposure: bool = False,
    charts_give_follow_up: bool = False,
) -> Cohort:
    """The log of the yearly hazard of `leaving` has an intercept, and slopes on the exposure and on sickness.

    `shapes` are the Weibull shapes of the unexposed and the exposed. A `fatal` share of the events ends the record.
    """
    frailty = rng.standard_normal((PATIENTS, 1))
    w = rng.random((PATIENTS, CODES)) < expit(rng.uniform(-4, -1, CODES) + 0.6 * frailty)
    u = w @ np.abs(rng.standard_normal(CODES))
    u = (u - u.mean()) / u.std()
    z = 1 * (rng.random(PATIENTS) < expit(-0.8 + 0.7 * u))

    def day_at(yearly: np.ndarray, shape: np.ndarray | float = 1.0) -> np.ndarray:
        return np.ceil(HORIZON * (rng.exponential(size=PATIENTS) / yearly) ** (1 / shape))

    of_event, shape = np.exp(-1.8 + 0.5 * z + 0.6 * u), np.array(shapes)[z]
    of_death = np.exp(-1.3 + 0.4 * z + 0.6 * u) if deaths else np.full(PATIENTS, 1e-12)
    event, death = day_at(of_event, shape), day_at(of_death)
    last = np.minimum(day_at(np.exp(leaving[0] + leaving[1] * z + leaving[2] * u)), death).clip(max=3 * HORIZON)
    last = np.where(rng.random(PATIENTS) < fatal, np.minimum(last, event), last)
    is_found = (rng.random(PATIENTS) < np.where(z, 0.9, 0.75)) & (event <= last)
    late = event + np.floor(rng.exponential(10.5, PATIENTS))
    coded = np.minimum(np.where(is_found, late, np.inf), day_at(np.where(z, 0.07, 0.03)))
    coded = np.where((last == event) & is_found, np.minimum(coded, last), coded)
    table = pd.DataFrame(w.astype(np.int8)).add_prefix("w").assign(z=z, last=last, died=1 * (death == last))
    table = table.assign(bleed=1.0 * (event <= last), day=np.minimum(event, last))
    table = table.assign(coded=1 * (coded <= last), coded_day=np.minimum(coded, last))

    shared = {"horizon": HORIZON} | ({"competing": "died"} if deaths else {})
    shared |= {} if charts_give_follow_up else {"follow_up": "last"}
    derived = {"y": {"status": "bleed", "time": "day"} | shared, "s": {"status": "coded", "time": "coded_day"} | shared}
    study = {"derived": derived, "outcome": "y", "exposure": "z", "controls": ["w*"], "surrogates": {"y": "s"}}
    from_charts, flag = ["bleed", "day"], z
    if reviewed_exposure:
        table["z_coded"] = flag = 1 * (rng.random(PATIENTS) < np.where(z, 0.8, 0.05))
        study |= {"reviewed": ["z"], "surrogates": {"y": "s", "z": "z_coded"}}
        from_charts.append("z")
    strata = 2 * (coded <= np.minimum(last, HORIZON)) + flag
    return Cohort(table, study, from_charts, strata, _true_means(of_event, shape, of_death))


def _true_means(of_event: np.ndarray, shape: np.ndarray, of_death: np.ndarray) -> np.ndarray:
    years = np.arange(HORIZON + 1) / HORIZON
    no_event, alive = np.exp(-of_event[:, None] * years ** shape[:, None]), np.exp(-of_death[:, None] * years)
    risk = (-np.diff(no_event) * alive[:, :-1]).sum(axis=1)
    return np.column_stack([risk, (no_event * alive)[:, :-1].sum(axis=1)])


def wilms(_: Generator) -> Cohort:
    """Relapse within ten years, against the central laboratory's histology."""
    table = pd.read_csv(SHARED_DATA / "nwtsco.csv")
    study = {
        "derived": {"y": {"status": "relaps", "time": "trel", "horizon": 10}},
        "outcome": "y",
        "exposure": "histol",
        "controls": ["stage", "age", "yr", "specwgt", "tumdiam", "study"],
        "reviewed": ["histol"],
        "surrogates": {"histol": "instit"},
    }
    return Cohort(table, study, ["histol"], (2 * table.instit + table.relaps).to_numpy())


def nhanes(_: Generator) -> Cohort:
    """Death within 130 months, which the later survey is too recent to reach in full, against smoking by cotinine."""
    table = pd.read_csv(SHARED_DATA / "nhanes_2003_06_mortality.csv")
    table = table.dropna(subset=["smoker_cotinine", "smoker_self", "mortstat", "permth_exm"]).reset_index(drop=True)
    answers = table.filter(regex="^(SDDSRVYR|RIAGENDR|RIDRETH1|DMD(EDUC2|MARTL|CITZN)|BPQ|DIQ|MCQ|HUQ|KIQ)").columns
    study = {
        "derived": {"y": {"status": "mortstat", "time": "permth_exm", "horizon": 130}},
        "outcome": "y",
        "exposure": "smoker_cotinine",
        "controls": ["RIDAGEYR", "DMDHHSIZ", "INDFMPIR", *answers],
        "columns": {name: {"type": "category"} for name in answers},
        "reviewed": ["smoker_cotinine"],
        "surrogates": {"smoker_cotinine": "smoker_self"},
    }
    return Cohort(table, study, ["smoker_cotinine"], (2 * table.smoker_self + table.mortstat).to_numpy(int))


SIMULATED: dict[str, Callable[[Generator], Cohort]] = {
    "bleeds": bleeds,
    "sicker-leave": partial(bleeds, leaving=(-0.9, 0.3, 0.7)),
    "competing": partial(bleeds, deaths=True),
    "crossing": partial(bleeds, shapes=(0.5, 2.0)),
    "most-leave": partial(bleeds, leaving=(0.12, 0.3, 0.4)),
    "fatal": partial(bleeds, leaving=(-0.9, 0.3, 0.7), fatal=0.6),
    "times-from-charts": partial(bleeds, leaving=(-0.9, 0.3, 0.7), charts_give_follow_up=True),
    "reviewed-exposure": partial(bleeds, leaving=(-1.2, 1.0, 0.4), reviewed_exposure=True),
}
REAL: dict[str, Callable[[Generator], Cohort]] = {"Wilms": wilms, "NHANES 2003-06": nhanes}
