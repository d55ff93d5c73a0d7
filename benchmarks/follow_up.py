"""Coverage with an event outcome, when patients leave before its window ends."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.common import over_draws, table
from flows.pipeline import Pipeline
from flows.runtime.stages import Stages
from schemas.study.loading import load_study
from tasks.storage.warehouse import open_home

DRAWS = 300
START = np.datetime64("2020-01-01")
# The mean days until leaving, from the exposure and a confounder.
LEAVING = {
    "Alike for all": lambda z, w: 700.0 + 0 * z,
    "The exposed leave sooner": lambda z, w: 1200.0 - 800 * z,
    "The sicker leave sooner": lambda z, w: 700.0 * np.exp(-0.5 * w),
}


def write_study(
    folder: Path, seed: int, leaving: str, rows: int = 2_000, follow_up: bool = True
) -> tuple[Path, pd.DataFrame]:
    """The risk within a year is linear, and the exposure adds 0.1."""
    random = np.random.default_rng([15, seed])
    w = random.uniform(-1.5, 1.5, rows)
    z = 1 * (random.random(rows) < 0.4 + 0.15 * w)
    day = np.where(random.random(rows) < 0.2 + 0.1 * z + 0.1 * w, random.integers(1, 366, rows), 9_999)
    left = random.exponential(LEAVING[leaving](z, w)).astype(int)
    people = pd.DataFrame({"id": np.arange(rows), "z": z, "w": w, "last_seen": START + left})
    people.to_parquet(folder / "patients.parquet")
    pd.DataFrame({"id": people.id, "date": START + day, "code": "bleed"})[day <= left].to_parquet(
        folder / "events.parquet"
    )
    bleed = {
        "events": "dx",
        "codes": "bleed",
        "take": "presence",
        "days": [1, 365],
        "follow_up": "last_seen" if follow_up else False,
    }
    tables = {"patients": "patients.parquet", "events": {"dx": {"path": "events.parquet", "features": []}}}
    study = {"tables": tables, "id": "id", "index_date": str(START), "derived": {"bleed": bleed}}
    (folder / "study.yaml").write_text(
        yaml.safe_dump(study | {"outcome": "bleed", "exposure": "z", "estimators": ["auto"], "repeats": 2})
    )
    return folder / "study.yaml", people.assign(day=day, left=left)


def _result(leaving: str, follow_up: bool, seed: int) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        study = load_study(write_study(Path(folder), seed, leaving, follow_up=follow_up)[0])
        with Pipeline(study, open_home(f"{folder}/home"), Stages()) as pipeline:
            row = pipeline.run_through("report").report.results[0]
    return [row.estimate, row.ci_low <= 0.1 <= row.ci_high]


def coverage() -> Iterator[str]:
    rows = []
    for leaving in LEAVING:
        means = [
            over_draws(partial(_result, leaving, wanted), range(DRAWS if wanted else 40)).mean(axis=0)
            for wanted in (False, True)
        ]
        rows.append([leaving, f"{means[0][0]:.3f}", f"{means[1][0]:.3f}", f"{100 * means[1][1]:.1f}"])
    yield table(["Leaving", "Mean estimate without `follow_up`", "With it", "Coverage with it, %"], rows)
