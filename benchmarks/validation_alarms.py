"""How often validation warns of an undeclared surrogate or of undeclared sampling, rightly and wrongly."""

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
            return [any(words in text for text in dataset.warnings) for words in ("`surrogates`", "Being labeled")]


def validation_alarms() -> Iterator[str]:
    names = [name for name in ("code", "visits", "NHANES", "Wilms") if name in DESIGNS]
    rows = []
    for case, arguments in CASES.items():
        found = np.vstack([over_draws(partial(_warnings, name, *arguments), range(DRAWS)) for name in names])
        rows.append([case, len(found), *(f"{share:.1f}" for share in 100 * found.mean(axis=0))])
    yield table(["Charts", "Studies", "Surrogate warnings, %", "Sampling warnings, %"], rows)
