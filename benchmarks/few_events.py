"""Coverage with a 0/1 outcome, over a grid of sizes, shares exposed, risks and risk ratios."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import binom
from statsmodels.stats.proportion import confint_proportions_2indep

import sslr
from benchmarks.common import over_draws, table
from benchmarks.review_designs import SHARED_DATA, Cohort, draw_charts, least_squares
from benchmarks.sizes import some
from sslr.data.inputs import read_inputs
from sslr.estimators.group_means import group_means
from sslr.estimators.regression import Regression

LABELS, EXPOSED, RISKS, RATIOS = (100, 200, 500), (0.05, 0.15, 0.5), (0.02, 0.1, 0.3), (0.5, 1, 3)
PATIENTS = 3000
DRAWS_PER_CELL = 80
SETTINGS = {
    "`ss-proj`, 0/1 exposure": None,
    "`ss-proj`, continuous exposure": None,
    "`ss-assisted`, at random": "random",
    "`ss-assisted`, by S": "by S",
    "`ss-assisted`, by S × Z": "by S × Z",
    "`ss-assisted`, by probabilities": "probabilities",
}


def cohort_of(rng: np.random.Generator, labels: int, exposed: float | None, risk: float, ratio: float) -> Cohort:
    """One of five controls confounds. The risk ratio is the same at each of its values; for a continuous exposure
    it is the ratio over two standard deviations."""
    w = np.column_stack([rng.random(PATIENTS) < 0.5, rng.standard_normal((PATIENTS, 4))])
    baseline = risk * (0.9 + 0.2 * w[:, 0])
    if exposed is None:
        noise = rng.standard_normal(PATIENTS)
        z, chance = noise + w[:, 0], np.minimum(baseline * ratio ** (noise / 2), 0.99)
        grid = np.linspace(-8, 8, 3201)
        density = np.exp(-(grid**2) / 2) / np.exp(-(grid**2) / 2).sum()
        theta = np.mean([density @ (grid * np.minimum(risk * lean * ratio ** (grid / 2), 0.99)) for lean in (0.9, 1.1)])
    else:
        shares = exposed * np.array([0.7, 1.3])
        z = (rng.random(PATIENTS) < shares[w[:, 0].astype(int)]).astype(float)
        chance = baseline * np.where(z, ratio, 1)
        theta = (ratio - 1) * risk * np.average([0.9, 1.1], weights=shares * (1 - shares))
    y = rng.random(PATIENTS) < chance
    flag = rng.random(PATIENTS) < np.where(y, 0.8 + 0.1 * (z > 0.5), 0.03 + 0.03 * (z > 0.5))
    return Cohort(y.astype(float), z, w, flag.astype(float), flag, float(theta), labels)


def _one_draw(way: str | None, cell: tuple, seed: int) -> list[float]:
    """Whether the difference, the risk ratio and the odds ratio are covered. NaN for what is not given."""
    rng = np.random.default_rng([seed, *(round(100 * (part or 0)) for part in cell)])
    cohort, ratio = cohort_of(rng, *cell), cell[-1]
    labeled, design = draw_charts(cohort, way or "random", rng)
    y, surrogates = np.where(labeled, cohort.y, np.nan), cohort.surrogates if way else None
    try:
        regression = Regression.in_memory(read_inputs(y, cohort.z, cohort.w, surrogates=surrogates, **design))
        result = regression.fit("auto")
    except sslr.InputError:
        return [np.nan] * 3
    low, high = result.conf_int()
    found = [low <= cohort.theta <= high, np.nan, np.nan]
    means = cell[1] and group_means(regression.sample_for("auto"), result, y[labeled], cohort.z[labeled] == 1, 0.95)
    if means and means.risk_ratio:
        shares = cell[1] * np.array([0.7, 1.3])
        risk = cell[2] * np.average([0.9, 1.1], weights=shares * (1 - shares))
        truths = ratio, ratio * (1 - risk) / (1 - ratio * risk)
        found[1:] = [
            each.low <= truth <= each.high
            for each, truth in zip((means.risk_ratio, means.odds_ratio), truths, strict=True)
        ]
    return found


def grid() -> Iterator[str]:
    """Cells are noisy one by one. So the three that look worst are run again on ten times as many fresh draws."""
    rows = []
    for name, way in SETTINGS.items():
        cells = some(product(LABELS, (None,) if "continuous" in name else EXPOSED, RISKS, RATIOS))
        found = np.array([over_draws(partial(_one_draw, way, cell), range(DRAWS_PER_CELL)) for cell in cells])
        fresh = range(DRAWS_PER_CELL, 11 * DRAWS_PER_CELL)
        again = {
            cells[at]: np.nanmean(over_draws(partial(_one_draw, way, cells[at]), fresh)[:, 0])
            for at in np.argsort(np.nanmean(found[:, :, 0], axis=1))[:3]
        }
        worst = min(again, key=again.get)
        given = found.reshape(-1, 3).T
        overall = [f"{100 * np.nanmean(column):.1f}" if np.isfinite(column).any() else "" for column in given]
        rows.append([name, len(cells), overall[0], f"{100 * again[worst]:.1f} {worst}", *overall[1:]])
    yield table(["Setting", "Cells", "All cells, %", "Worst cell, %", "Risk ratio, %", "Odds ratio, %"], rows)


def rare_exposure() -> Iterator[str]:
    """The ratios where the grid's means hide a low figure: few exposed patients, nearly all with the event."""
    found = over_draws(partial(_one_draw, "by S", (500, 0.05, 0.3, 3)), range(2000))
    yield table(["Difference, %", "Risk ratio, %", "Odds ratio, %"], [(100 * np.nanmean(found, axis=0)).round(1)])


def _two_groups(exposed: int, first: int, others: int, second: int) -> sslr.Result:
    y = np.concatenate([np.arange(exposed) < first, np.arange(others) < second])
    return sslr.fit(y, np.repeat([1, 0], [exposed, others]))


def widths() -> Iterator[str]:
    """With no controls and no unlabeled rows, so that every table of counts can be given its exact chance."""
    coverages, ratios = [], []
    for labels, share, risk, ratio in some(product(LABELS, EXPOSED, RISKS, RATIOS)):
        exposed, sums = round(labels * share), np.zeros(4)
        sizes = (exposed, labels - exposed)
        chances = np.outer(
            *(
                binom.pmf(np.arange(size + 1), size, each)
                for size, each in zip(sizes, (risk * ratio, risk), strict=True)
            )
        )
        for first, second in np.argwhere(chances > 2e-5):
            if first + second:
                low, high = _two_groups(sizes[0], first, sizes[1], second).conf_int()
                newcombe = np.ptp(confint_proportions_2indep(first, sizes[0], second, sizes[1], "newcomb"))
                sums += chances[first, second] * np.array([1, low <= risk * (ratio - 1) <= high, high - low, newcombe])
        coverages.append(sums[1] / sums[0])
        ratios.append(sums[2] / sums[3])
    yield f"No controls: coverage {100 * min(coverages):.1f}% to {100 * max(coverages):.1f}%"
    yield f"Mean length over Newcombe's: {min(ratios):.2f} to {max(ratios):.2f}"


def _rhc_draw(y: np.ndarray, z: np.ndarray, w: np.ndarray, truth: float, seed: int) -> list[float]:
    labeled = np.random.default_rng(seed).permutation(len(y)) < 300
    if not y[labeled].any():
        return [np.nan, np.nan]
    low, high = sslr.fit(np.where(labeled, y, np.nan), z, w).conf_int()
    return [low <= truth <= high, high < 0]


def rhc() -> Iterator[str]:
    """Death by day 2 against immunosuppression, adjusted for what was known on admission."""
    if not (SHARED_DATA / "rhc.csv").exists():
        yield "Skipped: rhc.csv is not there."
        return
    records = pd.read_csv(SHARED_DATA / "rhc.csv")
    later = [name for name in records if name.endswith("dte") or name in ("death", "dth30", "t3d30", "ptid")]
    controls = pd.get_dummies(records.iloc[:, 1:].drop(columns=[*later, "immunhx"]), drop_first=True).astype(float)
    y, z = ((records.t3d30 <= 2) & (records.dth30 == "Yes")).to_numpy(float), records.immunhx.to_numpy(float)
    w = controls.fillna(controls.mean()).to_numpy()
    truth = least_squares(y, z, w)
    covered, protective = 100 * np.nanmean(over_draws(partial(_rhc_draw, y, z, w, truth), range(500)), axis=0)
    yield f"All labels give {truth:.4f} on {w.shape[1]} controls, with {y.sum():.0f} events."
    yield f"300 labels cover that in {covered:.1f}%; protective in {protective:.1f}%."
