"""What the scale benchmarks share."""

import tempfile
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import scale_data
from benchmarks.common import ratio_line, table, timed
from benchmarks.sizes import sized
from benchmarks.watched import Watched, watch_process


def table_of(runs: Mapping[str, Watched], theta: float) -> str:
    columns = []
    for run in runs.values():
        first = run.report["results"][0]
        covers = "covers" if first["ci_low"] <= theta <= first["ci_high"] else "MISSES"
        columns.append(
            {"controls": run.report["cohort"]["controls"]}
            | {f"{stage}, s": f"{value:.1f}" for stage, value in run.report["timings"].items()}
            | {"whole command, s": f"{run.seconds:.0f}", "peak memory, GB": f"{run.gigabytes:.2f}"}
            | {"without mapped files, GB": f"{run.own_gigabytes:.2f}"}
            | {f"interval for θ = {theta}": f"{first['ci_low']:.3f} to {first['ci_high']:.3f}, {covers}"}
            | {"splits": " ".join(str(row.get("splits", 25)) for row in run.report["results"])}
        )
    return table(["", *runs], ([key, *(column[key] for column in columns)] for key in columns[0]))


def compile_in(*sources: Path) -> None:
    """So that no measured run includes the compiling."""
    for source in sources:
        _run_small_study(source)


@cache
def _run_small_study(source: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        study = scale_data.write_events(Path(folder), 2_000, 100, codes=50, events_per_patient=2)[0]
        watch_process(study, "--direct", code=source)


def gain_of_a_second_core() -> str:
    """Virtual cores may share one real core, which bounds what a second worker can give."""
    matrix, seconds = np.ones(sized((3_000, 3_000), (30, 30))), []
    for threads in (2, 1):
        with threadpool_limits(threads, "blas"):
            seconds.append(timed(partial(np.matmul, matrix, matrix.copy()), 5)[0])
    return ratio_line("A matrix product on two threads", seconds[0], "on one", seconds[1], "none")
