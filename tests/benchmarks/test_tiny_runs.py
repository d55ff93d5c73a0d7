"""Every benchmark still runs, at a tiny size."""

import os
import re
import subprocess
import sys

import pytest

from tests.harness.processes import ROOT

pytestmark = pytest.mark.slow
# Their data are not ours to ship.
MAY_BE_SKIPPED = {"rhc", "actg175", "times"}


def tiny_run(module):
    before = {path: path.stat().st_mtime_ns for path in (ROOT / "docs").rglob("*")}
    command = [sys.executable, "-m", f"benchmarks.{module}"]
    run = subprocess.run(command, cwd=ROOT, env=os.environ | {"TINY": "1"}, capture_output=True, text=True)
    assert {path: path.stat().st_mtime_ns for path in (ROOT / "docs").rglob("*")} == before
    return run


@pytest.mark.parametrize("module", ["evidence", "speed", "scale"])
def test_each_section_prints_figures(module, request):
    if module == "scale":
        request.getfixturevalue("postgres")
    run = tiny_run(module)
    assert run.returncode == 0, run.stderr
    _, *parts = re.split(r"^## (.*)$", run.stdout, flags=re.MULTILINE)
    printed = dict(zip(parts[::2], parts[1::2], strict=True))
    assert len(printed) > 10
    without_figures = {name for name, text in printed.items() if "Skipped" in text or not re.search(r"\d", text)}
    assert without_figures <= MAY_BE_SKIPPED


def test_the_papers_tables_are_made():
    run = tiny_run("paper_tables")
    assert run.returncode == 0, run.stderr
    assert "| `dr` |" in run.stdout
