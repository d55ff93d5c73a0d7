"""Coverage and length with surrogates, unequal sampling and a review queue, and with more controls than patients."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import sslr
from benchmarks.against_solvers import run_peer
from benchmarks.common import over_draws, table, timed
from benchmarks.review_designs import REAL, SHARED_DATA, SIMULATED, Cohort, draw_charts, draw_from_queue
from benchmarks.sizes import IS_TINY, sized, some
from benchmarks.wide_designs import WIDE
from sslr.data.inputs import read_inputs
from sslr.data.moments import fold_moments
from sslr.data.splits import hashed_folds
from sslr.data.standardising import Unlabeled
from sslr.diagnostics.weighted_shift import check_weighted_shift
from sslr.estimators.regression import Regression

DRAWS = 500
WIDE_DRAWS = 200
ALARM_DRAWS = 100
WAYS = ("random", "by S", "by S × Z")
STOPS = (150, 400, 800)
WITH_STOPS = ("code", "rare-drug", "score")
DESIGNS = SIMULATED | {name: design for name, design in REAL.items() if name != "Wilms" or SHARED_DATA.exists()}


def _labeler(cohort: Cohort) -> Callable[..., Regression]:
    """As in a study, the cohort is reduced to moments once, whoever is labeled."""
    inputs = read_inputs(cohort.y, cohort.z, cohort.w, cohort.clusters, cohort.surrogates)
    rows, whole = inputs.rows, fold_moments(inputs.rows, 0)

    def regression(labeled: np.ndarray, design: dict, assisted: bool = True) -> Regression:
        own, y = rows.take(labeled), np.where(labeled, cohort.y, np.nan)
        sampling = read_inputs(y, cohort.z, None, **design).sampling
        unlabeled = Unlabeled(whole.copy, lambda: [rows.take(~labeled)], hashed_folds(own.split_keys, 0))
        columns = inputs.columns if assisted else replace(inputs.columns, surrogates=())
        return Regression(own, cohort.y[labeled], unlabeled, columns, sampling=sampling and sampling.take(labeled))

    return regression


def fitter(cohort: Cohort) -> Callable[..., list[float]]:
    """Gives coverage and length."""
    regression = _labeler(cohort)

    def fit(labeled: np.ndarray, design: dict, assisted: bool = True) -> list[float]:
        low, high = regression(labeled, design, assisted).fit("auto").conf_int()
        return [low <= cohort.theta <= high, high - low]

    return fit


def cell(found: np.ndarray) -> str:
    return f"{found[:, 1].mean():.3g} ({100 * found[:, 0].mean():.1f})"


def _review_draw(name: str, seed: int) -> list[list[float]]:
    rng = np.random.default_rng([11, seed])
    cohort = DESIGNS[name](rng)
    fit, charts = fitter(cohort), [draw_charts(cohort, way, rng) for way in WAYS]
    stops = list(dict.fromkeys([cohort.charts, *(STOPS if name in WITH_STOPS else ())]))
    # Where the surrogate tells much, the answer without it needs no 500 draws to show that.
    plain = fit(*charts[0], assisted=False) if name == "noise" or seed < DRAWS // 5 else [np.nan] * 2
    return [plain, *(fit(*drawn) for drawn in (*charts, *draw_from_queue(cohort, stops, seed)))]


def reviews() -> Iterator[str]:
    yield table(["Design", "No surrogate", *WAYS, "queue", "Queue, other stops"], [])
    for name in some(DESIGNS):
        _review_draw(name, 0)
        found = over_draws(partial(_review_draw, name), range(DRAWS)).transpose(1, 0, 2)
        cells = [f"{np.nanmean(found[0, :, 1]):.3g}", *map(cell, found[1:5]), "; ".join(map(cell, found[5:]))]
        yield f"| {name} | {' | '.join(cells)} |"


def _shift_draw(name: str, seed: int) -> list[bool]:
    rng = np.random.default_rng([14, seed])
    cohort = DESIGNS[name](rng)
    regression, charts = _labeler(cohort), [draw_charts(cohort, way, rng) for way in WAYS]
    charts += [*draw_from_queue(cohort, (150, 800), seed), (charts[-1][0], {})]
    return [check_weighted_shift(regression(*drawn).sample_for("auto")).fired for drawn in charts]


def shift_alarms() -> Iterator[str]:
    yield table(["Design", *WAYS, "queue, 150", "queue, 800", "by S × Z, not stated"], [])
    for name in some(DESIGNS):
        if name not in ("noise", "several"):
            _shift_draw(name, 0)
            found = over_draws(partial(_shift_draw, name), range(ALARM_DRAWS))
            yield f"| {name} | {' | '.join(f'{share:.0f}' for share in 100 * found.mean(axis=0))} |"


def _wide_draw(name: str, seed: int) -> list[list[float]]:
    rng = np.random.default_rng([13, seed])
    cohort = WIDE[name](rng)
    fit, at_random = fitter(cohort), draw_charts(cohort, "random", rng)
    # The surrogate's column runs on every other draw.
    return [fit(*at_random, assisted=False), fit(*draw_charts(cohort, "by S", rng)) if seed % 2 else [np.nan] * 2]


def wide() -> Iterator[str]:
    yield table(["Design", "`auto`", "With a surrogate, by S"], [])
    for name in some(WIDE):
        found = over_draws(partial(_wide_draw, name), range(WIDE_DRAWS // (1 + ("codes" in name))))
        yield f"| {name} | {cell(found[:, 0])} | {cell(found[1::2, 1])} |"


def fit_time() -> Iterator[str]:
    for name in some(("code", "score", "several", "NHANES")):
        rng = np.random.default_rng(0)
        cohort = DESIGNS[name](rng)
        ratios = []
        for way in some(("random", "by S") * 4):
            labeled, design = draw_charts(cohort, way, rng)
            fit = partial(sslr.fit, np.where(labeled, cohort.y, np.nan), cohort.z, cohort.w)
            ratios.append(timed(partial(fit, surrogates=cohort.surrogates, **design))[0] / timed(fit)[0])
        yield f"{name}: ss-assisted takes {np.median(ratios):.2f}× the time of auto without surrogates"


_SURVEY = """
suppressMessages(library(survey))
folder <- commandArgs(TRUE)[1]
cohort <- read.csv(file.path(folder, "cohort.csv"))
draws <- read.csv(file.path(folder, "draws.csv"))
controls <- paste(grep("^w", names(cohort), value = TRUE), collapse = " + ")
found <- t(sapply(draws, function(labeled) {
  started <- proc.time()[["elapsed"]]
  rows <- cohort
  rows$labeled <- labeled == 1
  # Calibrated to the influence functions of the surrogate's own regression, as Breslow and others advise.
  influence <- lm(as.formula(paste("s ~ z +", controls)), rows)
  rows$on_z <- (model.matrix(influence) %*% summary(influence)$cov.unscaled)[, "z"] * residuals(influence)
  design <- twophase(list(~1, ~1), strata = list(NULL, ~stratum), subset = ~labeled, data = rows, method = "approx")
  design <- calibrate(design, ~ on_z + s, phase = 2)
  ends <- confint(svyglm(as.formula(paste("y ~ z +", controls)), design))["z", ]
  c(proc.time()[["elapsed"]] - started, ends)
}))
write.csv(found, file.path(folder, "found.csv"), row.names = FALSE)
"""


def run_in_r(script: str, cohort: pd.DataFrame, draws: np.ndarray) -> np.ndarray:
    """The script gets a folder with cohort.csv and draws.csv, and writes found.csv there."""
    with tempfile.TemporaryDirectory() as folder:
        cohort.to_csv(f"{folder}/cohort.csv", index=False)
        pd.DataFrame(draws.T * 1).to_csv(f"{folder}/draws.csv", index=False)
        Path(folder, "fit.R").write_text(script)
        subprocess.run(["Rscript", f"{folder}/fit.R", folder], check=True)
        return pd.read_csv(f"{folder}/found.csv").to_numpy()


def _survey(cohort: Cohort, strata: np.ndarray, draws: np.ndarray) -> np.ndarray:
    columns = {"y": cohort.y, "z": cohort.z, "s": cohort.surrogates, "stratum": strata}
    return run_in_r(_SURVEY, pd.DataFrame(cohort.w).add_prefix("w").assign(**columns), draws)


def two_phase_peers() -> Iterator[str]:
    """Wilms, with its five controls. Every method sees the same draws."""
    if not (IS_TINY or ("Wilms" in DESIGNS and shutil.which("Rscript"))):
        yield "Skipped: this needs nwtsco.csv, and R with its survey package."
        return
    rng = np.random.default_rng(0)
    cohort, rows = DESIGNS[sized("Wilms", "visits")](rng), []
    for way in WAYS[:2]:
        charts = [draw_charts(cohort, way, rng) for _ in some(range(DRAWS))]
        draws, strata = np.array([labeled for labeled, _ in charts]), charts[0][1].get("strata", 0 * cohort.flag)

        def ours(labeled: np.ndarray, design: dict) -> tuple[float, float]:
            y = np.where(labeled, cohort.y, np.nan)
            return sslr.fit(y, cohort.z, cohort.w, surrogates=cohort.surrogates, **design).conf_int()

        x = np.column_stack([cohort.z, np.ones(len(strata)), (cohort.w - cohort.w.mean(axis=0)) / cohort.w.std(axis=0)])
        runs = {"sslr": [[seconds, *ends] for seconds, ends in (timed(partial(ours, *drawn)) for drawn in charts)]}
        if not IS_TINY:
            runs["`ppi_py`"] = run_peer("ppi", x=x, y=cohort.y, surrogate=cohort.surrogates, strata=strata, draws=draws)
            runs["`survey`"] = _survey(cohort, strata, draws)
        for name, run in runs.items():
            seconds, low, high = np.array(run).T
            covered = 100 * np.mean((low <= cohort.theta) & (cohort.theta <= high))
            rows.append([way, name, f"{covered:.1f}", f"{np.mean(high - low):.3f}", f"{np.median(seconds):.3f}"])
    yield table(["Charts", "Method", "Covered, %", "Length", "Seconds"], rows)
