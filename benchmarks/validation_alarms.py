"""How often validation warns of surrogates, sampling and implausible values, rightly and wrongly."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.common import over_draws, prepared, table
from benchmarks.review_designs import draw_charts
from benchmarks.reviews import DESIGNS
from benchmarks.sound_columns import SOUND_COLUMNS
from tasks.variables.implausible import Suspects, ValueCounts, suspects_among_numbers

DRAWS = 60
CONTROLS = 60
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
    names = [name for name in ("code", "visits", "NHANES", "Wilms") if name in DESIGNS]
    rows = []
    for case, arguments in CASES.items():
        found = np.vstack([over_draws(partial(_warnings, name, *arguments), range(DRAWS)) for name in names])
        rows.append([case, len(found), *(f"{share:.1f}" for share in 100 * found.mean(axis=0))])
    yield table(["Charts", "Studies", "Surrogate warnings, %", "Sampling warnings, %", "Any other, %"], rows)


def value_alarms() -> Iterator[str]:
    """The share of 1,000 sound columns of each shape and length that is called implausible."""
    sizes, random, rows = (100, 1_000, 30_000), np.random.default_rng(14), []
    for name, draw in SOUND_COLUMNS.items():
        found = [
            [suspects_among_numbers(ValueCounts.of(draw(random, size)), False) for _ in range(1_000)] for size in sizes
        ]
        rows.append([name, *(f"{100 * np.mean([each != Suspects() for each in draws]):.1f}" for draws in found)])
    yield table(["Column", *(f"{size:,} rows, %" for size in sizes)], rows)
