"""The guide and the other worked examples, typed into a shell."""

import os
import re
import shlex

import pytest

from tasks.report.versions import list_versions
from tasks.storage.warehouse import open_home
from tests.harness.prefect_api import Api, home_with_prefect
from tests.harness.processes import BIN, ROOT, Process, eventually, free_port, run

pytestmark = pytest.mark.slow


def words(text):
    return " ".join(text.split())


def nightly_artifact(command, folder, env):
    port = free_port()
    with Process(*shlex.split(command), "--port", port, "--workers", 1, cwd=folder, env=env) as served:
        served.wait_for("Prefect's UI")
        api = Api(f"http://127.0.0.1:{port}/api")
        eventually(lambda: "nightly" in api.deployments(), lambda: served.output)
        nightly = api.trigger("nightly")
        assert api.ended(nightly, lambda: served.output)["state_type"] == "COMPLETED", served.output
        return api.reports_of(nightly)[0]["data"]


def follow(page, folder, home):
    """Save the page's files and run its commands, which must print what it shows. Return the nightly artifacts."""
    env = {"SSLR_HOME": home, "PATH": f"{BIN}:{os.environ['PATH']}", "PREFECT_RUNNER_POLL_FREQUENCY": 1}
    artifacts = []
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL):
        if kind == "sh":
            artifacts.append(nightly_artifact(block, folder, env))
        if kind in ("yaml", "python"):
            (folder / block.splitlines()[0].removeprefix("# ")).write_text(block, encoding="utf-8")
        for command, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n|\n)*?)(?=\$ |\Z)", block, re.MULTILINE):
            if command.startswith("cd "):
                folder /= command.removeprefix("cd ")
                continue
            finished = run("sh", "-c", command, cwd=folder, env=env)
            assert finished.status == 0, finished.stderr
            for part in shown.split("...\n"):
                assert words(part) in words(finished.stderr + finished.stdout)
    return artifacts


def test_the_examples_print_what_they_show(tmp_path):
    follow("docs/examples.md", tmp_path, tmp_path / "home")
    labels = [report.cohort.labeled for report in list_versions(open_home(tmp_path / "home"))]
    assert sorted(labels) == [400, 400, 400, 488, 800]


def test_the_guide_prints_what_it_shows(tmp_path, prefect_folder):
    home = home_with_prefect(tmp_path / "home", prefect_folder)
    [artifact] = follow("docs/guide.md", tmp_path, home)
    assert "150 charts are done" in artifact and "About 170 more" in artifact and "R007188" not in artifact
    assert [report.cohort.labeled for report in list_versions(open_home(home))] == [500, 150, 400, 600, 479, 488]
