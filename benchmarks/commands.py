"""Whole commands, against what they cannot avoid."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import yaml

from benchmarks.common import ROOT, SSLR, ratio_line, require, timed
from benchmarks.sizes import sized, some

EMPTY_FLOW = "from prefect import flow\nflow(lambda: None, name='empty')()"
LIBRARIES = (
    "import duckdb, jinja2, numba, pandas, pandera.pandas, pyarrow.csv, pydantic, "
    "scipy.linalg, scipy.sparse, scipy.special, yaml"
)
# Libraries load much of themselves only on first use. This lists every module of theirs that a run ends up with.
LIST_MODULES = """
import sys
from flows.cli import main
main(sys.argv[1:])
ours = ("flows", "tasks", "schemas", "sslr", "__main__")
print(*(name for name, module in list(sys.modules.items())
        if name.split(".")[0] not in ours and getattr(module, "__dict__", {}).get("__file__")))
"""
IMPORT_MODULES = """
import contextlib, importlib, sys
for name in sys.argv[1:]:
    with contextlib.suppress(ImportError):
        importlib.import_module(name)
"""
RUNS = 3


def _run(*command: object, **environment: str) -> bytes:
    quiet = {"env": os.environ | environment, "capture_output": True, "check": True}
    return subprocess.run([str(part) for part in command], **quiet).stdout


def _fresh_nhefs(folder: str, number: int, *options: str) -> tuple[float, float]:
    """A changed file and name each time, so that no stage is skipped. Returns the seconds and the estimate."""
    study = yaml.safe_load((ROOT / "data/nhefs.yaml").read_text()) | {"name": f"nhefs{number}"}
    Path(folder, "study.yaml").write_text(yaml.safe_dump(study))
    Path(folder, "nhefs.csv").write_text((ROOT / "data/nhefs.csv").read_text() + "\n" * number)
    for cached in Path(folder, "home/cache/data/store").glob("*.moments"):
        cached.unlink()
    seconds, output = timed(
        partial(_run, SSLR, "run", f"{folder}/study.yaml", "--home", f"{folder}/home", "--json", *options)
    )
    report = json.loads(output)
    require(report["new_version"], "the run was skipped")
    return seconds, report["results"][0]["estimate"]


def nhefs() -> Iterator[str]:
    import flows  # noqa: F401  It turns Prefect's usage reports off, for the empty flow too.

    with tempfile.TemporaryDirectory() as folder:
        prefect = {"PREFECT_HOME": f"{folder}/empty", "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120"}
        prefect["PREFECT_SERVER_ALLOW_EPHEMERAL_MODE"] = "true"
        run = ("run", ROOT / "data/nhefs.yaml", "--direct", "--home", f"{folder}/listing")
        modules = _run(sys.executable, "-c", LIST_MODULES, *run).decode().splitlines()[-1].split()
        rounds = []
        for number in some(range(RUNS + 1)):
            flow, by_flow = _fresh_nhefs(folder, 2 * number, *sized([], ["--direct"]))
            direct, by_direct = _fresh_nhefs(folder, 2 * number + 1, "--direct")
            require(abs(by_flow / by_direct - 1) < 1e-8, "the flow and --direct")
            scripts = [sized(EMPTY_FLOW, "")], [LIBRARIES], [IMPORT_MODULES, *modules]
            others = [timed(partial(_run, sys.executable, "-c", *script, **prefect))[0] for script in scripts]
            rounds.append([flow, direct, *others])
    flow, direct, empty, by_name, every_module = map(median, zip(*rounds[-RUNS:], strict=True))
    yield ratio_line("sslr run on NHEFS", flow, "an empty Prefect flow", empty, "at most 1.3×")
    yield ratio_line("sslr run --direct on NHEFS", direct, "importing its libraries by name", by_name, "at most 2×")
    yield ratio_line("The same", direct, "importing every library module that it loads", every_module, "at most 2×")
    yield f"sslr --help: {timed(partial(_run, SSLR, '--help'), 5)[0]:.2f} s"


def simulation() -> Iterator[str]:
    runs = []
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as home:
            options = ["--repetitions", sized(500, 2), "--direct", "--workers", workers, "--home", home, "--json"]
            seconds, output = timed(partial(_run, SSLR, "simulate", *options))
            runs.append((seconds, [row["rmse"]["value"] for row in json.loads(output)["results"]]))
    (one, expected), (two, found) = runs
    require(all(abs(a / b - 1) < 1e-8 for a, b in zip(found, expected, strict=True)), "one and two workers")
    yield ratio_line("500 repetitions of Model 1 on two workers", two, "one worker", one, "1.8×")
