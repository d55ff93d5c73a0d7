"""Timing, tables and the places that the benchmarks share."""

import json
import multiprocessing.pool
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benchmarks.sizes import IS_TINY, some
from flows.pipeline import Pipeline
from flows.runtime.stages import Stages
from schemas.dataset import Dataset
from schemas.study.loading import load_study
from tasks.storage.warehouse import open_home

ROOT = Path(__file__).resolve().parent.parent
SSLR = Path(sys.executable).parent / "sslr"
ACTG175 = ROOT / "data" / "ACTG175.txt"


def timed(function: Callable[[], Any], runs: int = 1) -> tuple[float, Any]:
    """The median wall time, and the last result."""
    seconds = []
    for _ in some(range(runs)):
        started = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - started)
    return median(seconds), result


def require(agrees: bool, what: str) -> None:
    if not agrees:
        sys.exit(f"The answers differ, so the ratio would mean nothing: {what}")


def sslr_json(*arguments: object) -> dict[str, Any]:
    finished = subprocess.run([SSLR, *map(str, arguments), "--json"], stdout=subprocess.PIPE, check=False)
    if not finished.stdout:
        sys.exit(finished.returncode)
    return json.loads(finished.stdout)


@contextmanager
def prepared(study: Path) -> Iterator[Dataset]:
    with tempfile.TemporaryDirectory() as home, Pipeline(load_study(study), open_home(home), Stages()) as pipeline:
        yield pipeline.run_through("features").datasets[0]


@cache
def _pool() -> multiprocessing.pool.Pool:
    return multiprocessing.get_context("fork").Pool()


def over_draws(function: Callable[[int], Any], seeds: Iterable[int]) -> np.ndarray:
    """On every core, for figures that are no timings."""
    chosen = list(some(seeds, tiny=2))
    # In larger chunks, a core would idle while the last one runs.
    return np.array(_pool().map(function, chosen, chunksize=len(chosen) // 50 + 1), float)


def publish(path: str, text: str) -> None:
    """Write a file of the docs. A tiny run prints it instead."""
    if IS_TINY:
        print(text)
    else:
        (ROOT / "docs" / path).write_text(text)
        print(f"Wrote docs/{path}")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))


def ratio_line(work: str, ours: float, against: str, theirs: float, target: str) -> str:
    ratio = f"{theirs / ours:.3g}× faster" if "at most" not in target else f"{ours / theirs:.2f}× its time"
    return f"{work}: {ours:.3g} s; {against}: {theirs:.3g} s; {ratio} (target: {target})"


def run_sections(sections: Mapping[str, Callable[[], Iterable[str]]]) -> None:
    """Runs the sections named on the command line, or all of them."""
    unknown = set(sys.argv[1:]) - set(sections)
    if unknown:
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: {', '.join(sections)}.")
    for name in sys.argv[1:] or sections:
        print(f"\n## {name}\n", flush=True)
        for line in sections[name]():
            print(line, flush=True)
