"""`make scale`: large studies through the whole pipeline, with time by stage and memory over all processes."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks import scale_data, scale_flexible, scale_outcomes, scale_preparation
from benchmarks.common import ROOT, ratio_line, require, run_sections
from benchmarks.databases import postgres
from benchmarks.scale_runs import compile_in, gain_of_a_second_core, table_of
from benchmarks.watched import FIRST_RELEASE, release, watch
from schemas.study.estimation import loosely_stopped
from sslr.inference.steadiness import STEADY, STEADY_FOR_A_CHECK

Writer = Callable[[Path], tuple[Path, float]]


def alone(write: Writer) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        compile_in(ROOT)
        study, theta = write(Path(folder))
        yield table_of({"now": watch(study)}, theta)


def _agreement(now: list[dict], old: list[dict]) -> str:
    """The first release ran every split. Each estimator may differ by three times what its early stop allows."""
    gaps, loose = [], loosely_stopped([row["requested"] for row in now], is_masked=False)
    for ours, theirs in zip(now, old, strict=True):
        gap = abs(ours["estimate"] - theirs["estimate"]) / theirs["std_error"]
        gaps.append(f"{ours['estimator']} {gap:.2f}")
        require(gap < 3 * (STEADY_FOR_A_CHECK if ours["requested"] in loose else STEADY), gaps[-1])
    return f"Apart from {FIRST_RELEASE}, in standard errors: {', '.join(gaps)}\n"


def against_first_release(
    write: Writer, estimation: str = "none", whole: str = "none", one_worker: str = ""
) -> Iterator[str]:
    """The last three are the targets. Both sides have their default settings."""
    with tempfile.TemporaryDirectory() as folder, release(FIRST_RELEASE) as old_code:
        compile_in(ROOT, old_code)
        study, theta = write(Path(folder))
        runs = {"now": watch(study, "--workers", "2")}
        runs |= {"one worker": watch(study, "--workers", "1")} if one_worker else {}
        runs[FIRST_RELEASE] = watch(study, "--workers", "2", code=old_code)
    now, old = runs["now"], runs[FIRST_RELEASE]
    yield _agreement(now.report["results"], old.report["results"])
    seconds = {name: run.report["timings"]["estimate"] for name, run in runs.items()}
    yield table_of(runs, theta)
    yield ratio_line("Estimation", seconds["now"], FIRST_RELEASE, seconds[FIRST_RELEASE], estimation)
    yield ratio_line("The whole command", now.seconds, FIRST_RELEASE, old.seconds, whole)
    if one_worker:
        yield ratio_line("Estimation on two workers", seconds["now"], "on one", seconds["one worker"], one_worker)
        yield gain_of_a_second_core()


if __name__ == "__main__":
    events = scale_data.write_events
    run_sections(
        {
            "few-labels": partial(against_first_release, partial(events, rows=20_000, labeled=400), estimation="5×"),
            "events": partial(against_first_release, partial(events, rows=100_000), whole="4×", one_worker="1.6×"),
            "wide": partial(against_first_release, scale_data.write_wide, whole="6×"),
            "widest": partial(alone, scale_data.write_widest),
            "prepare-events": scale_preparation.events,
            "prepare-dense": scale_preparation.dense,
            "nightly": scale_preparation.nightly,
            "ten-million": scale_preparation.ten_million,
            "outcomes": scale_outcomes.twenty,
            "flexible": scale_flexible.first_runs,
            "database": postgres,
        }
    )
