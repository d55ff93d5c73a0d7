"""Runs `sslr run` from a new home unless one is given, and watches the memory of all its processes."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import psutil

from benchmarks.common import ROOT, timed
from benchmarks.sizes import IS_TINY, sized
from flows.cli import main

FIRST_RELEASE, LAST_RELEASE = "ad43b26", "ff89a06"
_MAIN = "import sys; from flows.cli import main; sys.exit(main())"


@dataclass(frozen=True)
class Watched:
    report: dict[str, Any]
    seconds: float
    gigabytes: float
    own_gigabytes: float
    """Without mapped files, which the processes share and the system can drop."""

    @staticmethod
    def median_of(runs: list["Watched"]) -> "Watched":
        """Each stage and each other figure has its own median."""
        timings = {stage: median(run.report["timings"][stage] for run in runs) for stage in runs[0].report["timings"]}
        figures = zip(*((run.seconds, run.gigabytes, run.own_gigabytes) for run in runs), strict=True)
        return Watched(runs[0].report | {"timings": timings}, *map(median, figures))

    def seconds_through(self, last: str) -> float:
        timings = self.report["timings"]
        return sum(list(timings.values())[: list(timings).index(last) + 1])


def _resident_bytes(root: psutil.Process) -> tuple[int, int]:
    """Shared libraries and mapped files count once for each process, so the first errs on the high side."""
    total = mapped = 0
    with suppress(psutil.NoSuchProcess):
        for process in [root, *root.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                memory = process.memory_info()
                total, mapped = total + memory.rss, mapped + getattr(memory, "shared", 0)
    return total, total - mapped


def watch_process(study: Path, *options: str, code: Path = ROOT, home: Path | None = None) -> Watched:
    with tempfile.TemporaryDirectory() as new, tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        command = [sys.executable, "-P", "-c", _MAIN, "run", study, "--home", home or new, "--json", *options]
        started, peaks = time.perf_counter(), [0, 0]
        # The benchmarks hold BLAS to one thread, and a user's command does not.
        env = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
        with psutil.Popen(command, stdout=output, stderr=errors, env=env | {"PYTHONPATH": str(code)}) as process:
            while process.poll() is None:
                peaks = list(map(max, peaks, _resident_bytes(process)))
                time.sleep(0.2)
            seconds = time.perf_counter() - started
            if process.returncode:
                errors.seek(0)
                raise SystemExit(errors.read().decode())
        output.seek(0)
        return Watched(json.load(output), seconds, peaks[0] / 1e9, peaks[1] / 1e9)


def _run_here(study: Path, *options: str, code: Path = ROOT, home: Path | None = None) -> Watched:
    """Spare a tiny run the start of a process, a server and workers. It ignores the options and the code."""
    with tempfile.TemporaryDirectory() as new, redirect_stdout(io.StringIO()) as output:
        seconds, status = timed(partial(main, ["run", str(study), "--home", str(home or new), "--json", "--direct"]))
    if status:
        raise SystemExit(status)
    return Watched(json.loads(output.getvalue()), seconds, 0.0, 0.0)


watch = sized(watch_process, _run_here)


@contextmanager
def release(commit: str) -> Iterator[Path]:
    """Its source, from git. It runs on this environment's libraries."""
    if IS_TINY:
        yield ROOT
        return
    with tempfile.TemporaryDirectory() as name:
        archive = Path(name, "source.tar")
        subprocess.run(["git", "archive", "--output", archive, commit], cwd=ROOT, check=True)
        with tarfile.open(archive) as source:
            source.extractall(name, filter="data")
        yield Path(name)
