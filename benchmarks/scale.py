"""`make scale`: large studies through the whole pipeline, with time by stage and memory over all processes."""

import json
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil

from benchmarks import scale_data
from benchmarks.common import SSLR, run_sections, table, timed


def _resident_bytes(root: psutil.Process) -> int:
    """Shared libraries and mapped shards count once for each process, so this errs on the high side."""
    total = 0
    with suppress(psutil.NoSuchProcess):
        for process in [root, *root.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                total += process.memory_info().rss
    return total


def _seconds_to_sample(study: Path) -> float:
    command = [SSLR, "sample", study, "--charts", "1000", "-o", "charts.csv", "--home", "new-home"]
    return timed(partial(subprocess.run, command, cwd=study.parent, capture_output=True, check=True))[0]


def measure(write: Callable[[Path, int], tuple[Path, float]], *sizes: int) -> Iterator[str]:
    columns = []
    for rows in sizes:
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
            study, theta = write(Path(folder), rows)
            started, peak = time.perf_counter(), 0
            command = [SSLR, "run", study, "--home", Path(folder, "home"), "--json"]
            with psutil.Popen(command, stdout=output, stderr=subprocess.PIPE) as process:
                while process.poll() is None:
                    peak = max(peak, _resident_bytes(process))
                    time.sleep(0.2)
                if process.returncode:
                    raise SystemExit(process.stderr.read().decode())
            seconds = time.perf_counter() - started
            sampling = _seconds_to_sample(study)
            output.seek(0)
            report = json.load(output)
        first = report["results"][0]
        covers = "covers" if first["ci_low"] <= theta <= first["ci_high"] else "MISSES"
        columns.append(
            {"controls": report["cohort"]["controls"]}
            | {f"{stage}, s": f"{value:.1f}" for stage, value in report["timings"].items()}
            | {"whole command, s": f"{seconds:.0f}", "peak memory, GB": f"{peak / 1e9:.2f}"}
            | {"`sslr sample` in a new home, s": f"{sampling:.0f}"}
            | {f"interval for θ = {theta}": f"{first['ci_low']:.3f} to {first['ci_high']:.3f}, {covers}"}
        )
    yield table(
        ["Patients", *(f"{rows:,}" for rows in sizes)], ([key, *(c[key] for c in columns)] for key in columns[0])
    )


if __name__ == "__main__":
    run_sections(
        {
            "dense": partial(measure, scale_data.write_dense, 102_000, 1_002_000),
            "events": partial(measure, scale_data.write_events, 100_000, 1_000_000),
            "wide": partial(measure, scale_data.write_wide, 100_000),
        }
    )
