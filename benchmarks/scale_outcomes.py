"""Twenty outcomes beside one, through the whole command."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks import scale_data
from benchmarks.common import ROOT, ratio_line, require
from benchmarks.scale_runs import compile_in
from benchmarks.sizes import sized, some
from benchmarks.watched import watch

OUTCOMES = sized(20, 2)


def write_studies(folder: Path, labeled: int, gaps: float = 0.0) -> tuple[Path, Path]:
    """The studies of the first outcome and of all. Every second one is 0 or 1, and each lacks a share of the labels."""
    one = scale_data.write_events(folder, rows=100_000, labeled=labeled)[0]
    labels, random = pd.read_parquet(folder / "labels.parquet"), np.random.default_rng(0)
    for number in range(1, OUTCOMES):
        values = labels.y + random.normal(0, 2, labeled)
        labels[f"y{number}"] = (1.0 * (values > 3) if number % 2 else values).where(random.random(labeled) >= gaps)
    labels.to_parquet(folder / "labels.parquet")
    study, every = yaml.safe_load(one.read_text()) | {"estimators": ["auto"]}, folder / "every.yaml"
    one.write_text(yaml.safe_dump(study))
    every.write_text(yaml.safe_dump(study | {"outcome": list(labels.columns[1:])}))
    return one, every


def twenty() -> Iterator[str]:
    for labeled, gaps in some(((400, 0.0), (2_000, 0.0), (400, 0.05))):
        with tempfile.TemporaryDirectory() as name:
            compile_in(ROOT)
            one, every = (watch(study) for study in write_studies(Path(name), labeled, gaps))
        require(np.isclose(*(run.report["results"][0]["estimate"] for run in (one, every)), rtol=1e-9), "y")
        work = f"{OUTCOMES} outcomes with {labeled:,} labels" + (", each with its own gaps" if gaps else "")
        yield ratio_line(work, every.seconds, "one", one.seconds, "at most 3×")
