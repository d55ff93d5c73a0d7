"""How often validation warns of surrogates, sampling, times and implausible values, rightly and wrongly."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks import reviewed
from benchmarks.common import over_draws, prepared, table
from benchmarks.review_designs import SHARED_DATA, draw_charts
from benchmarks.reviewed_designs import draw_within, strata_of
from benchmarks.reviews import DESIGNS
from benchmarks.sizes import some
from benchmarks.sound_columns import SOUND_COLUMNS
from schemas.names import fold
from tasks.validate.times_beside import is_named_like_a_time, time_of
from tasks.variables.implausible import Suspects, ValueCounts, suspects_among_numbers

DRAWS = 60
CONTROLS = 60
ROLE_KINDS = ("mostly-missing", "surrogate", "left-out-column", "sampling")
# The columns of each public study that have a time of their own.
TIMED_STATUSES = {
    "mgus2.csv": {"pstat", "death"},
    "nwtsco.csv": {"relaps", "dead"},
    "rotterdam.csv": {"recur", "death"},
    "nhanes_2003_06_mortality.csv": {"mortstat"},
    "ACTG175.txt": {"cens"},
}
CASES = {
    "At random, all declared": ("random", True),
    "By S × Z, all declared": ("by S × Z", True),
    "By S, nothing declared": ("by S", False),
}


def _warnings(name: str, way: str, is_declared: bool, seed: int) -> list[bool]:
    rng = np.random.default_rng([12, seed])
    cohort = DESIGNS[name](rng)
    labeled, design = draw_charts(cohort, way, rng)
    columns = {"y": np.where(labeled, cohort.y, np.nan), "z": cohort.z, "s": cohort.surrogates}
    study = {"name": "alarms", "data": "rows.parquet", "outcome": "y", "exposure": "z"}
    if cohort.clusters is not None:
        columns["cluster"], study["cluster"] = cohort.clusters, "cluster"
    if is_declared:
        columns |= design
        study |= {"surrogates": ["s"]} | ({"sampling": {"strata": ["strata"]}, "exclude": ["strata"]} if design else {})
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(cohort.w[:, :CONTROLS]).add_prefix("w").assign(**columns).to_parquet(f"{folder}/rows.parquet")
        Path(folder, "study.yaml").write_text(yaml.safe_dump(study))
        with prepared(Path(folder, "study.yaml")) as dataset:
            kinds = {notice.kind for notice in dataset.notices}
    surrogate = {"surrogate", "gives-outcome"}
    return [bool(kinds & surrogate), "sampling" in kinds, bool(kinds - surrogate - {"sampling"})]


def validation_alarms() -> Iterator[str]:
    names = some(name for name in ("code", "visits", "NHANES", "Wilms") if name in DESIGNS)
    rows = []
    for case, arguments in some(CASES.items()):
        found = np.vstack([over_draws(partial(_warnings, name, *arguments), range(DRAWS)) for name in names])
        rows.append([case, len(found), *(f"{share:.1f}" for share in 100 * found.mean(axis=0))])
    yield table(["Charts", "Studies", "Surrogate warnings, %", "Sampling warnings, %", "Any other, %"], rows)


def _role_warnings(name: str, way: str, seed: int) -> list[bool]:
    """A sound study with reviewed variables, a site among its strata, and ten tests that few patients had.

    The tests go with the first control, which is a confounder and is adjusted for, and with nothing else.
    """
    rng = np.random.default_rng([15, seed])
    cohort = reviewed.DESIGNS[name](rng)
    rows = len(cohort.y)
    site = rng.integers(0, 3, rows)
    strata = 3 * strata_of(cohort) + site if way == "By strata" else 0 * site
    given = cohort.arguments(draw_within(cohort, strata, rng))
    columns = {"y": given["y"], "z": given["exposure"], "site": site, "band": strata // 3}
    columns |= {f"{letter}_coded": values for letter, values in cohort.surrogates.items()}
    first = (cohort.w[:, 0] - cohort.w[:, 0].mean()) / cohort.w[:, 0].std()
    for test in range(10):
        columns[f"test{test}"] = np.where(rng.random(rows) < 0.3, 0.5 * first + rng.standard_normal(rows), np.nan)
    if "c" in cohort.reviewed:
        columns["c"] = given["reviewed_controls"][:, 0]
    study = {"name": "alarms", "data": "rows.parquet", "outcome": "y", "exposure": "z", "exclude": ["band"]}
    study |= {"surrogates": {each: f"{each}_coded" for each in cohort.surrogates}}
    study["reviewed"] = [letter for letter in cohort.reviewed if letter != "y"]
    if way == "By strata":
        study["sampling"] = {"strata": ["band", "site"]}
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(cohort.w[:, :CONTROLS]).add_prefix("w").assign(**columns).to_parquet(f"{folder}/rows.parquet")
        Path(folder, "study.yaml").write_text(yaml.safe_dump(study))
        with prepared(Path(folder, "study.yaml")) as dataset:
            kinds = {notice.kind for notice in dataset.notices}
    return [*(kind in kinds for kind in ROLE_KINDS), bool(kinds - set(ROLE_KINDS))]


def role_alarms() -> Iterator[str]:
    names = some(
        name for name in ("100-charts-frailty", "rare-outcome", "typing-errors", "Wilms") if name in reviewed.DESIGNS
    )
    rows = []
    for way in some(reviewed.WAYS[:2]):
        found = np.vstack([over_draws(partial(_role_warnings, name, way), range(DRAWS // 2)) for name in names])
        rows.append([way, len(found), *(f"{share:.1f}" for share in 100 * found.mean(axis=0))])
    yield table(["Charts", "Studies", *(f"`{kind}`, %" for kind in ROLE_KINDS), "Any other, %"], rows)


def time_alarms() -> Iterator[str]:
    """Every 0/1 column of five public studies, taken as the outcome."""
    if not all((SHARED_DATA / file).exists() for file in TIMED_STATUSES):
        yield "Skipped: the public studies are not there."
        return
    warns: dict[bool, dict[str, bool]] = {True: {}, False: {}}
    for file, statuses in some(TIMED_STATUSES.items()):
        numbers = pd.read_csv(SHARED_DATA / file, sep=r"[ ,]", engine="python").select_dtypes("number").astype(float)
        times = {fold(name): numbers[name].to_numpy() for name in numbers if is_named_like_a_time(fold(name))}
        for name, values in numbers.items():
            if set(values.dropna()) == {0, 1}:
                warns[name in statuses][f"{file}: {name}"] = time_of(values.to_numpy(), times) is not None
    for is_timed, found in warns.items():
        wrong = [name for name, warned in found.items() if warned != is_timed]
        yield f"{'With' if is_timed else 'Without'} a time: {sum(found.values())} of {len(found)} warn. Wrong: {wrong}"


def value_alarms() -> Iterator[str]:
    """The share of 1,000 sound columns of each shape and length that is called implausible."""
    sizes, random, rows = (100, 1_000, 30_000), np.random.default_rng(14), []
    for name, draw in SOUND_COLUMNS.items():
        found = [
            [suspects_among_numbers(ValueCounts.of(draw(random, size)), False) for _ in some(range(1_000))]
            for size in sizes
        ]
        rows.append([name, *(f"{100 * np.mean([each != Suspects() for each in draws]):.1f}" for draws in found)])
    yield table(["Column", *(f"{size:,} rows, %" for size in sizes)], rows)
