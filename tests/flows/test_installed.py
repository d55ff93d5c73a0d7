"""`sslr run` once installed outside the checkout. Only sslr itself is installed, and with no network."""

import shutil
import subprocess
import sys

import pytest

from tests.harness.clusters import python_without_sslr
from tests.harness.prefect_api import home_with_prefect
from tests.harness.processes import ROOT, run
from tests.harness.studies import assert_same_numbers, run_direct, write_study

pytestmark = pytest.mark.slow

PACKAGES = ("flows", "tasks", "schemas", "sslr")
OFFLINE = ("--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir")
# Compiling the solvers once more would take longer than a tiny study does without. test_locked_down.py compiles them.
NOT_COMPILED = {"NUMBA_DISABLE_JIT": 1}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """The working tree as a git repository of its own, so that whatever .gitignore hides is missing."""
    folder = tmp_path_factory.mktemp("source")
    for name in (*PACKAGES, "data"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__", "ACTG175.*"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-C", folder, "-c", "user.name=Test", "-c", "user.email=test@example.org"]
    for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "Source", "--no-verify", "--no-gpg-sign"]):
        subprocess.run([*git, *command], check=True)
    return folder


def install(folder, requirement):
    python = python_without_sslr(folder)
    installed = run(python, "-m", "pip", "install", *OFFLINE, "--ignore-installed", requirement, cwd=folder)
    assert installed.status == 0, installed.stderr
    [package] = folder.glob("lib/*/site-packages/sslr")
    assert run(python, "-P", "-c", "import sslr; print(sslr.__path__[0])").stdout.strip() == str(package)
    return folder / "bin" / "sslr"


@pytest.fixture
def project(tmp_path):
    """A user's folder, with files of their own that have our packages' names."""
    folder = tmp_path / "project"
    write_study(folder)
    (folder / "flows").mkdir()
    for name in ("tasks.py", "schemas.py", "flows/__init__.py"):
        (folder / name).write_text("raise SystemExit('shadowed')")
    return folder


def test_the_flow_runs_from_a_wheel(tmp_path, source, project, prefect_folder):
    built = run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", tmp_path, source)
    assert built.status == 0, built.stderr
    command = install(tmp_path / "venv", *tmp_path.glob("*.whl"))
    home = home_with_prefect(tmp_path / "home", prefect_folder)
    arguments = ("run", "tiny.yaml", "--home", home, "--workers", 1, "--json")
    report = run(command, *arguments, cwd=project, env=NOT_COMPILED).report
    here = run_direct(project / "tiny.yaml", tmp_path / "checkout").report
    assert_same_numbers(report, here)
    assert report["provenance"]["identity"] == here["provenance"]["identity"]


def test_it_runs_from_a_git_url(tmp_path, source, project):
    command = install(tmp_path / "venv", f"git+{source.as_uri()}")
    home = tmp_path / "home"
    finished = run(command, "run", "tiny.yaml", "--home", home, "--direct", cwd=project, env=NOT_COMPILED)
    assert finished.status == 0, finished.stderr
    assert "is associated with" in (home / "reports/tiny/v0001/report.html").read_text()
