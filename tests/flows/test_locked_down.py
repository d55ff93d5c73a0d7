"""A hospital's machine: a proxy in front of everything, and nowhere to write but the home."""

import os
import shutil
import socket
import sys

import pytest

from flows.runtime.surroundings import prepare_environment
from sslr.errors import InputError
from tasks.code_version import PACKAGES
from tasks.failures import explained
from tasks.storage.home import Home
from tests.harness.prefect_api import home_with_prefect
from tests.harness.processes import BIN, ROOT, run
from tests.harness.studies import write_study

pytestmark = pytest.mark.slow

MAIN = "import sys, flows.cli; sys.exit(flows.cli.main())"


def test_a_run_behind_a_proxy_from_an_install_that_cannot_be_written_to(tmp_path, prefect_folder):
    """A file where a folder should be stops root too, whom file modes do not."""
    install, nowhere = tmp_path / "install", tmp_path / "nowhere"
    for package in PACKAGES:
        shutil.copytree(ROOT / package, install / package, ignore=shutil.ignore_patterns("__pycache__"))
    for blocker in (install / "sslr/solvers/__pycache__", nowhere):
        blocker.touch()
    (tmp_path / "tmp").mkdir()
    home = home_with_prefect(tmp_path / "home", prefect_folder)
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        address = f"127.0.0.1:{proxy.getsockname()[1]}"
        env = {"Http_Proxy": f"http://{address}", "https_proxy": address, "ALL_PROXY": f"socks://{address}"}
        env |= {"NO_PROXY": "", "no_proxy": "[::1],.example.org", "PYTHONPATH": install, "TMPDIR": tmp_path / "tmp"}
        env |= {"HOME": nowhere, "PREFECT_HOME": "", "XDG_CACHE_HOME": "", "NUMBA_CACHE_DIR": ""}
        command = ("run", write_study(tmp_path), "--home", home, "--workers", 1, "--json")
        finished = run(sys.executable, "-P", "-c", MAIN, *command, env=env)
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()
    assert finished.report["version"] == 1 and "Warning" not in finished.stderr
    assert list(tmp_path.glob("tmp/sslr-*/compiled-*"))


def test_the_proxy_stays_for_other_hosts(tmp_path, monkeypatch):
    environment = {"HTTPS_PROXY": "http://127.0.0.1:9", "No_Proxy": "store.local", "PREFECT_HOME": str(tmp_path)}
    monkeypatch.setattr(os, "environ", environment)
    prepare_environment(Home(tmp_path))
    assert environment["HTTPS_PROXY"] == "http://127.0.0.1:9"
    assert environment["no_proxy"] == environment["NO_PROXY"] == "store.local,127.0.0.1,localhost,::1"


@pytest.mark.parametrize(
    "error",
    [
        InputError("Cannot read s3://me:SECRET/p@ss@store/a?sig=SECRET now."),
        PermissionError(13, "", "/a/site=SECRET/b"),
    ],
)
def test_no_message_shows_a_password_or_a_partitions_value(error):
    def fail():
        raise error

    with pytest.raises(Exception, match=r"s3://store/a now|/a/site=\.\.\./b"):
        explained(fail)


def test_a_name_with_accents_runs_in_an_ascii_locale_however_they_are_composed(tmp_path):
    study = write_study(tmp_path)
    study.write_text(study.read_text().replace("name: tiny", "name: E\u0301tude"), encoding="utf-8")
    env = {"LC_ALL": "C", "PYTHONUTF8": 0, "PYTHONCOERCECLOCALE": 0}
    finished = run(BIN / "sslr", "run", study, "--direct", "--json", "--home", tmp_path / "home", env=env)
    assert finished.report["study"] == "\u00c9tude"
