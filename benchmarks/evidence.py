"""`make evidence`: the statistical figures in the docs, other than the paper's simulation tables."""

import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import sslr
from benchmarks import bent, early_stop, few_events, long_tails, real_studies, reviewed, reviews, teams, timed
from benchmarks.common import over_draws, run_sections, sslr_json, table
from benchmarks.sizes import some
from benchmarks.stress_designs import CLUSTERED, STRESS, THETA
from benchmarks.validation_alarms import role_alarms, time_alarms, validation_alarms, value_alarms
from benchmarks.wide_designs import event_features
from sslr.data.inputs import read_inputs
from sslr.diagnostics import stability
from sslr.diagnostics.exposure_shift import check_exposure_shift
from sslr.estimators.regression import Regression
from sslr.inference.result import Result
from sslr.simulation.designs import DESIGNS

DRAWS = 500
ALARM_DRAWS = 100
ALARMS = ("exposure_shift", "residual_variance", "influence", "split_noise", "disagreement")
WITH_CLUSTERS = ("auto", "ss-sr", "ss-sr-modified", "ss-dr")


def _covers(result: Result) -> bool:
    low, high = result.conf_int()
    return low <= THETA <= high


def _stress_draw(name: str, seed: int) -> list[bool]:
    regression = Regression.in_memory(read_inputs(*STRESS[name](np.random.default_rng(seed))))
    auto, shift = regression.fit("auto"), check_exposure_shift(regression.sample_for("auto").covariates)
    return [_covers(auto), _covers(regression.fit("dr")), shift.fired, stability.check_influence(auto).fired]


def stress() -> Iterator[str]:
    rows = []
    for name in some(STRESS):
        found = over_draws(partial(_stress_draw, name), range(DRAWS))
        rows.append([name, *(f"{100 * share:.1f}" for share in found.mean(axis=0))])
    yield table(["Design", "`auto` covers, %", "`dr` covers, %", "Shift warnings, %", "Influence warnings, %"], rows)


def _fit_on_events(seed: int) -> list[float]:
    result = sslr.fit(*event_features(np.random.default_rng(seed)))
    return [_covers(result), result.estimate, result.std_error]


def event_coverage() -> Iterator[str]:
    covered, estimates, std_errors = over_draws(_fit_on_events, range(DRAWS)).T
    yield (
        f"Covered: {100 * covered.mean():.1f}%; bias: {estimates.mean() - THETA:.4f}; "
        f"standard deviation: {estimates.std():.4f}; mean standard error: {std_errors.mean():.4f}"
    )


def _clustered_draw(name: str, are_given: bool, seed: int) -> list[bool]:
    y, z, w, cluster = CLUSTERED[name](np.random.default_rng(seed))
    regression = Regression.in_memory(read_inputs(y, z, w, cluster if are_given else None))
    return [_covers(regression.fit(method)) for method in WITH_CLUSTERS]


def clusters() -> Iterator[str]:
    rows = []
    for name, are_given in product(some(CLUSTERED), (False, True)):
        covered = over_draws(partial(_clustered_draw, name, are_given), range(DRAWS)).mean(axis=0)
        rows.append([name, "given" if are_given else "ignored", *(f"{100 * share:.1f}" for share in covered)])
    yield table(["Design", "Clusters", *(f"`{method}`" for method in WITH_CLUSTERS)], rows)


def _alarm_draw(name: str, seed: int) -> list[bool]:
    """Five splits instead of a study's 25, which makes the split check stricter."""
    regression = Regression.in_memory(read_inputs(*DESIGNS[name].draw(np.random.default_rng(seed))), repeats=5)
    sample, auto = regression.sample_for("auto"), regression.fit("auto")
    checks = [
        check_exposure_shift(sample.covariates),
        stability.check_residual_variance(sample),
        stability.check_influence(auto),
        stability.check_split_noise(auto),
        stability.check_disagreement(auto, [regression.fit(method) for method in ("ss-sr", "ss-dfa", "ss-dr")]),
    ]
    fired = {check.name: check.fired for check in checks}
    return [fired[check] for check in ALARMS]


def alarms() -> Iterator[str]:
    rows = []
    for name in some(DESIGNS):
        found = over_draws(partial(_alarm_draw, name), range(ALARM_DRAWS))
        rows.append([name, *(f"{100 * share:.0f}" for share in found.mean(axis=0))])
    yield table(["Design", *(f"`{check}`" for check in ALARMS)], rows)


def _width(name: str, labeled: int, unlabeled: int, seed: int) -> float:
    return np.ptp(sslr.fit(*DESIGNS[name].draw(np.random.default_rng([1, seed]), labeled, unlabeled)).conf_int())


def plan() -> Iterator[str]:
    """Forecasts from five studies of each design, against the mean width over 20 fresh draws of that size."""
    rows = []
    for name in some(("1", "2", "3", "5", "weak")):
        design, ratios = DESIGNS[name], []
        n, total = design.labeled, design.labeled + design.unlabeled
        sizes = [(2 * n, total - 2 * n), (4 * n, total - 4 * n), (n, 10 * total - n)]
        actual = [over_draws(partial(_width, name, *each), range(20)).mean() for each in sizes]
        for seed in some(range(5)):
            y, z, w = design.draw(np.random.default_rng(seed))
            with tempfile.TemporaryDirectory() as folder:
                pd.DataFrame(w).add_prefix("w").assign(y=y, z=z).to_parquet(f"{folder}/rows.parquet")
                study = {"name": "plan", "data": "rows.parquet", "outcome": "y", "exposure": "z"}
                Path(folder, "study.yaml").write_text(yaml.safe_dump(study))
                [forecast] = sslr_json("plan", f"{folder}/study.yaml", "--home", f"{folder}/home")["forecasts"]
            widths = {row["labeled"]: row["width"] for row in forecast["more_labels"]}
            ratios.append(np.divide([widths[2 * n], widths[4 * n], forecast["more_unlabeled"][1]["width"]], actual))
        rows.append([name, *(f"{c.mean():.2f} ({c.min():.2f} to {c.max():.2f})" for c in np.transpose(ratios))])
    yield table(["Design", "Twice the labels", "Four times the labels", "Ten times the patients"], rows)


if __name__ == "__main__":
    run_sections(
        {
            "stress": stress,
            "event-features": event_coverage,
            "clusters": clusters,
            "alarms": alarms,
            "stopping": early_stop.stopping,
            "plan": plan,
            "reviews": reviews.reviews,
            "dealt": teams.stopping,
            "agreement": teams.agreement,
            "untouched": teams.untouched,
            "reviewed": reviewed.coverage,
            "bends": bent.bent,
            "straight": bent.straight,
            "bend-alarms": bent.false_alarms,
            "acic": bent.acic_sets,
            "shift": reviews.shift_alarms,
            "validation": validation_alarms,
            "roles": role_alarms,
            "values": value_alarms,
            "times": time_alarms,
            "tails": long_tails.coverage,
            "timed": timed.coverage,
            "wide": reviews.wide,
            "events": few_events.grid,
            "event-ratios": few_events.rare_exposure,
            "event-widths": few_events.widths,
            "rhc": few_events.rhc,
            "nhefs": real_studies.nhefs,
            "actg175": real_studies.actg175,
        }
    )
