"""Coverage, length and time where the charts give the exposure or confounders too."""

import shutil
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.linalg import cho_solve

import sslr
from benchmarks.common import over_draws, table, timed
from benchmarks.review_designs import SHARED_DATA
from benchmarks.reviewed_designs import REAL, SIMULATED, Cohort, draw_within, strata_of
from benchmarks.reviews import run_in_r
from benchmarks.sizes import IS_TINY, sized, some
from sslr.data.inputs import read_inputs
from sslr.data.memo import Memo
from sslr.data.moments import fold_moments
from sslr.data.queue import draw_queue
from sslr.data.splits import hashed_folds
from sslr.data.standardising import Unlabeled
from sslr.diagnostics.weighted_shift import check_weighted_shift
from sslr.estimators.regression import Regression
from sslr.estimators.reviewed.estimator import UNCERTAIN_EXPOSURE
from sslr.planning.chart_needs import InRecords, score_variances
from sslr.planning.sizes import shared_sizes
from sslr.solvers.pivoting import independent_columns

DRAWS = 500
DESIGNS = SIMULATED | (REAL if SHARED_DATA.exists() else {})
WAYS = ("At random", "By strata", "From the queue")


def queue_sizes(cohort: Cohort) -> np.ndarray:
    """As `sslr sample` computes them."""
    controls = np.column_stack([np.ones(len(cohort.z)), cohort.w])
    columns, factor = independent_columns(controls.T @ controls, np.arange(controls.shape[1]), len(controls))
    outlooks = []
    for letter in "zy":
        is_itself = letter not in cohort.reviewed
        values = (getattr(cohort, letter) if is_itself else cohort.surrogates[letter])[:, None]
        residuals = values - controls[:, columns] @ cho_solve((factor, True), (controls.T @ values)[columns])
        outlook = InRecords(values, residuals, is_itself).outlook()
        outlooks.append(outlook.beyond_reviewed_controls() if "c" in cohort.reviewed else outlook)
    return shared_sizes([np.sqrt(score_variances(*outlooks))])


def draw_charts(cohort: Cohort, way: str, sizes: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, dict]:
    """Who is labeled, and the arguments that tell `sslr.fit` how."""
    patients = np.arange(len(cohort.y))
    if way == "At random":
        return draw_within(cohort, 0 * patients, rng), {}
    if way == "By strata":
        return draw_within(cohort, strata_of(cohort), rng), {"strata": strata_of(cohort)}
    first, queue = draw_queue(patients.astype(np.uint64), sizes, cohort.charts, int(rng.integers(2**32)))
    return np.isin(patients, first), {"probabilities": queue.chances(np.ones(len(first), bool), sizes)}


def _labeler(cohort: Cohort) -> Callable[[np.ndarray, dict], Regression]:
    """As in a study, the cohort is reduced to moments once, whoever is labeled."""
    inputs = read_inputs(**cohort.arguments(np.arange(len(cohort.y)) < cohort.charts))
    rows, whole = inputs.rows, fold_moments(inputs.rows, 0)

    def regression(labeled: np.ndarray, design: dict) -> Regression:
        own = rows.take(labeled)
        charts = read_inputs(**cohort.arguments(labeled) | {"controls": None, "clusters": None}, **design)
        unlabeled = Unlabeled(whole.copy, lambda: [rows.take(~labeled)], hashed_folds(own.split_keys, 0))
        sampling = charts.sampling and charts.sampling.take(labeled)
        return Regression(
            own, cohort.y[labeled], unlabeled, inputs.columns, sampling=sampling, reviewed=charts.reviewed
        )

    return regression


@cache
def _prepared_real(name: str) -> tuple:
    cohort = REAL[name](np.random.default_rng(0))
    return cohort, _labeler(cohort), queue_sizes(cohort)


def _draw(name: str, seed: int) -> list[list[float]]:
    """For each way, and last with no surrogate: covered, length, refused, and whether each of two warnings fired."""
    rng = np.random.default_rng([22, seed])
    if name in REAL:
        cohort, regression, sizes = _prepared_real(name)
    else:
        cohort = SIMULATED[name](rng)
        regression, sizes = _labeler(cohort), queue_sizes(cohort)
    drawn = [regression(*draw_charts(cohort, way, sizes, rng)) for way in WAYS]
    drawn.append(replace(drawn[0], columns=replace(drawn[0].columns, surrogates=()), memo=Memo()))
    found = [[np.nan] * 5] * len(drawn)
    for at, each in enumerate(drawn if seed < DRAWS // 5 else drawn[:-1]):
        try:
            result = each.fit("auto")
        except sslr.InputError:
            found[at] = [np.nan, np.nan, 1, np.nan, np.nan]
            continue
        low, high = result.conf_int()
        alarms = [check_weighted_shift(each.sample_for("auto")).fired, UNCERTAIN_EXPOSURE in result.warnings]
        found[at] = [low <= cohort.theta <= high, high - low, 0, *alarms]
    return found


def coverage() -> Iterator[str]:
    yield table(["Design", "θ", "No surrogates", *WAYS, "Refused, %", "Shift, %", "Uncertain exposure, %"], [])
    for name, design in some(DESIGNS.items()):
        _draw(name, 0)
        found = over_draws(partial(_draw, name), range(DRAWS))
        means = np.nanmean(found, axis=0)
        cells = [f"{length:.3g} ({100 * covered:.1f})" for covered, length, *_ in means[[3, 0, 1, 2]]]
        rates = [" / ".join(f"{100 * share:.1f}" for share in means[:3, column]) for column in (2, 3, 4)]
        yield f"| {name} | {design(np.random.default_rng(0)).theta:.3g} | {' | '.join([*cells, *rates])} |"


def fit_time() -> Iterator[str]:
    """Against the same cohort with every exposure and control known, and the outcome alone from the charts."""
    for name in some(("smoker", "both-coded", "both-scores", "frailty", "everything", "visits-reviewed")):
        rng = np.random.default_rng(0)
        cohort, ratios = SIMULATED[name](rng), []
        controls = np.column_stack([cohort.w, cohort.c]) if "c" in cohort.reviewed else cohort.w
        for way in some(WAYS[:2] * 4):
            labeled, design = draw_charts(cohort, way, np.empty(0), rng)
            arguments = cohort.arguments(labeled) | design
            known = {"y": np.where(labeled, cohort.y, np.nan), "exposure": cohort.z, "controls": controls}
            assisted = arguments | known | {"reviewed_controls": None}
            ratios.append(timed(partial(sslr.fit, **arguments))[0] / timed(partial(sslr.fit, **assisted))[0])
        yield f"{name}: ss-reviewed takes {np.median(ratios):.2f}× the time of ss-assisted"


# Raked to the influence functions of the regression on an imputed exposure, as Breslow and others advise.
_SURVEY = """
suppressMessages(library(survey))
folder <- commandArgs(TRUE)[1]
cohort <- read.csv(file.path(folder, "cohort.csv"))
draws <- read.csv(file.path(folder, "draws.csv"))
controls <- paste(grep("^w", names(cohort), value = TRUE), collapse = " + ")
found <- t(sapply(draws, function(labeled) {
  rows <- cohort
  rows$labeled <- labeled == 1
  rows$weight <- 1 / ave(labeled, rows$stratum)
  imputing <- glm(as.formula(paste("z ~ s * y +", controls)), quasibinomial, rows[rows$labeled, ], weights = weight)
  rows$imputed <- predict(imputing, rows, type = "response")
  influence <- lm(as.formula(paste("y ~ imputed +", controls)), rows)
  rows$on_z <- (model.matrix(influence) %*% summary(influence)$cov.unscaled)[, "imputed"] * residuals(influence)
  rows$on_z <- rows$on_z / sd(rows$on_z)
  design <- twophase(list(~1, ~1), strata = list(NULL, ~stratum), subset = ~labeled, data = rows, method = "approx")
  design <- calibrate(design, ~ on_z + imputed + y, phase = 2, calfun = "raking", force = TRUE)
  confint(svyglm(as.formula(paste("y ~ z +", controls)), design))["z", ]
}))
write.csv(found, file.path(folder, "found.csv"), row.names = FALSE)
"""


def _survey(cohort: Cohort, strata: np.ndarray, draws: np.ndarray) -> np.ndarray:
    columns = {"y": cohort.y, "z": cohort.z, "s": cohort.surrogates["z"], "stratum": strata}
    return run_in_r(_SURVEY, pd.DataFrame(cohort.w).add_prefix("w").assign(**columns), draws)


def _case_cohort(cohort: Cohort, rng: np.random.Generator) -> np.ndarray:
    """Every case, and a sixth of the others."""
    others = np.flatnonzero(cohort.y == 0)
    return (cohort.y == 1) | np.isin(np.arange(len(cohort.y)), rng.permutation(others)[: len(others) // 6])


def beside_survey() -> Iterator[str]:
    """Wilms: relapse on the central histology. Both methods see the same draws."""
    if not (IS_TINY or ("Wilms" in DESIGNS and shutil.which("Rscript"))):
        yield "Skipped: this needs nwtsco.csv, and R with its survey package."
        return
    rng, rows = np.random.default_rng(22), []
    cohort = DESIGNS[sized("Wilms", "rare-outcome")](rng)
    by_way = {"400 at random": 0 * cohort.y, "400 by S × Y": strata_of(cohort), "Case-cohort": cohort.y}
    for way, strata in by_way.items():
        draw = _case_cohort if way == "Case-cohort" else partial(draw_within, strata=strata)
        draws = np.array([draw(cohort, rng=rng) for _ in some(range(DRAWS))])
        ours = np.array([sslr.fit(**cohort.arguments(labeled), strata=strata).conf_int() for labeled in draws])
        theirs = np.full_like(ours, np.nan) if IS_TINY else _survey(cohort, strata, draws)
        cells, lengths = [], []
        for low, high in (ours.T, theirs.T):
            lengths.append(np.mean(high - low))
            cells.append(f"{lengths[-1]:.3f} ({100 * np.mean((low <= cohort.theta) & (cohort.theta <= high)):.1f})")
        rows.append([way, *cells, f"{lengths[0] / lengths[1]:.2f}"])
    yield table(["Charts", "sslr", "`survey`", "Ratio of lengths"], rows)
