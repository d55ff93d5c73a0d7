"""What `adjust: flexible` adds to a first run, and what its check adds to a linear one."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from unittest.mock import patch

from benchmarks import scale_data
from benchmarks.common import ROOT, ratio_line, timed
from benchmarks.scale_runs import compile_in
from benchmarks.sizes import IS_TINY
from benchmarks.watched import watch
from flows.pipeline import run_study
from flows.runtime.stages import Stages
from schemas.study.loading import load_study
from tasks.cluster.executor import InProcess
from tasks.estimate import jobs
from tasks.storage.warehouse import open_home


def _seconds_of_the_check(study: Path, home: Path) -> float:
    check, seconds = jobs._bends_check, []

    def timed_check(*arguments: object) -> object:
        taken, result = timed(partial(check, *arguments))
        seconds.append(taken)
        return result

    with patch.object(jobs, "_bends_check", timed_check):
        run_study(load_study(study), open_home(home), Stages(), lambda: nullcontext(InProcess()), force=True)
    return sum(seconds)


def _compared(name: str, study: Path, *options: str) -> Iterator[str]:
    flexible = study.with_name("flexible.yaml")
    flexible.write_text(study.read_text() + "\nadjust: flexible\n")
    linear, bent = (watch(each, *options) for each in (study, flexible))
    yield ratio_line(f"{name}, flexible", bent.seconds, "linear", linear.seconds, "at most 2×")
    yield f"Peak memory: {bent.gigabytes:.2f} GB; linear: {linear.gigabytes:.2f} GB"
    check = _seconds_of_the_check(study, study.with_name("home"))
    yield f"The check: {check:.2f} s, {100 * check / (linear.seconds - check):.0f}% of the rest (target: at most 15%)"


def first_runs() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        compile_in(ROOT)
        demo = shutil.copytree(ROOT / "data", folder / "demo") / "nhanes.yaml"
        if not IS_TINY:
            yield from _compared("The demo", demo)
            yield from _compared("The demo with --direct", demo, "--direct")
        yield from _compared("A million patients' events", scale_data.write_events(folder / "events")[0])
