"""`make scale`: large studies through the whole pipeline, with time by stage and memory over all processes."""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import scale_data
from benchmarks.common import ROOT, ratio_line, require, run_sections, table, timed
from benchmarks.databases import postgres
from benchmarks.watched import FIRST_RELEASE, Watched, first_release, watch

Writer = Callable[[Path], tuple[Path, float]]


def _table(runs: Mapping[str, Watched], theta: float) -> str:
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


def _compile(folder: Path, *sources: Path) -> None:
    """So that no measured run includes the compiling."""
    study = scale_data.write_events(folder / "small", 2_000, 100, codes=50, events_per_patient=2)[0]
    for source in sources:
        watch(study, "--direct", code=source)


def _gain_of_a_second_core() -> str:
    """Virtual cores may share one real core, which bounds what a second worker can give."""
    matrix, seconds = np.ones((3_000, 3_000)), []
    for threads in (2, 1):
        with threadpool_limits(threads, "blas"):
            seconds.append(timed(partial(np.matmul, matrix, matrix.copy()), 5)[0])
    return ratio_line("A matrix product on two threads", seconds[0], "on one", seconds[1], "none")


def alone(write: Writer) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        _compile(Path(folder), ROOT)
        study, theta = write(Path(folder))
        yield _table({"now": watch(study)}, theta)


def against_first_release(
    write: Writer, estimation: str = "none", whole: str = "none", one_worker: str = ""
) -> Iterator[str]:
    """The last three are the targets. Both sides have their default settings."""
    with tempfile.TemporaryDirectory() as folder, first_release() as old_code:
        _compile(Path(folder), ROOT, old_code)
        study, theta = write(Path(folder))
        runs = {"now": watch(study, "--workers", "2")}
        runs |= {"one worker": watch(study, "--workers", "1")} if one_worker else {}
        runs[FIRST_RELEASE] = watch(study, "--workers", "2", code=old_code)
    now, old = runs["now"], runs[FIRST_RELEASE]
    for ours, theirs in zip(now.report["results"], old.report["results"], strict=True):
        require(abs(ours["estimate"] - theirs["estimate"]) < 0.3 * theirs["std_error"], ours["estimator"])
    seconds = {name: run.report["timings"]["estimate"] for name, run in runs.items()}
    yield _table(runs, theta)
    yield ratio_line("Estimation", seconds["now"], FIRST_RELEASE, seconds[FIRST_RELEASE], estimation)
    yield ratio_line("The whole command", now.seconds, FIRST_RELEASE, old.seconds, whole)
    if one_worker:
        yield ratio_line("Estimation on two workers", seconds["now"], "on one", seconds["one worker"], one_worker)
        yield _gain_of_a_second_core()


if __name__ == "__main__":
    events = scale_data.write_events
    run_sections(
        {
            "few-labels": partial(against_first_release, partial(events, rows=20_000, labeled=400), estimation="5×"),
            "events": partial(against_first_release, partial(events, rows=100_000), whole="4×", one_worker="1.6×"),
            "wide": partial(against_first_release, scale_data.write_wide, whole="6×"),
            "widest": partial(alone, scale_data.write_widest),
            "million-dense": partial(alone, scale_data.write_dense),
            "million-events": partial(alone, events),
            "database": postgres,
        }
    )
