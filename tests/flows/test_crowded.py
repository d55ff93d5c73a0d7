"""Runs that share their home, their disk or their source files with others."""

import json
import sys
from contextlib import ExitStack
from pathlib import Path

import duckdb
import pytest

from tasks.report.versions import list_versions
from tasks.storage.warehouse import open_home
from tests.harness.prefect_api import home_with_prefect
from tests.harness.processes import HARNESS, ROOT, pausing_sslr, run
from tests.harness.studies import assert_same_numbers, patients, run_direct, write_study

pytestmark = pytest.mark.slow


def test_four_runs_at_once_lose_and_repeat_no_version(tmp_path, prefect_folder):
    home = home_with_prefect(tmp_path / "home", prefect_folder)
    same = write_study(tmp_path / "a")
    studies = [same, same, write_study(tmp_path / "b", table=patients(seed=1)), write_study(tmp_path, "other")]
    modes = [["--workers", 1], ["--direct"], ["--workers", 1], ["--direct"]]
    with ExitStack() as stack:
        runs = [
            stack.enter_context(
                pausing_sslr("after tasks.estimate.stage:run_jobs", "run", study, "--home", home, "--json", *mode)
            )
            for study, mode in zip(studies, modes, strict=True)
        ]
        for process in runs:
            process.wait_for("paused")
        # All four are in the middle of estimation, and none holds the warehouse.
        duckdb.connect(home / "warehouse.duckdb").close()
        for process in runs:
            process.resume()
        reports = [process.finish().report for process in runs]
    first, twin, changed, other = reports
    assert first["version"] == twin["version"] and first["new_version"] != twin["new_version"]
    assert ({first["version"], changed["version"]}, other["version"]) == ({1, 2}, 1)
    stored = {report.report: report for report in list_versions(open_home(home))}
    assert len(stored) == len(list(home.glob("reports/*/*"))) == 3
    for report in reports:
        assert stored[report["report"]].results[0].estimate == report["results"][0]["estimate"]


def test_a_source_that_changes_during_ingest_is_refused_and_not_cached(tmp_path):
    home = tmp_path / "home"
    page = Path(run_direct(write_study(tmp_path), home).report["report"])
    before = page.read_bytes()
    study = write_study(tmp_path, table=patients(seed=1))
    with pausing_sslr("after duckdb:connect in ingest", "run", study, "--home", home, "--direct") as process:
        process.wait_for("paused")
        write_study(tmp_path, table=patients(seed=2))
        process.resume()
        finished = process.finish()
    assert finished.status != 0
    assert "changed" in finished.stderr.partition("error: ")[2] and "Traceback" not in finished.stderr
    assert page.read_bytes() == before
    write_study(tmp_path, table=patients(seed=1))
    rerun = run_direct(study, home).report
    assert rerun["version"] == 2
    assert_same_numbers(rerun, run_direct(study, tmp_path / "fresh").report)


@pytest.mark.parametrize("limit", ["disk", "file size"])
def test_a_full_disk_gives_a_clear_error_and_damages_nothing(tmp_path, limit):
    """The disk is a small tmpfs in a namespace of the test's own. A limit on file size needs no such rights."""
    (tmp_path / "disk").mkdir()
    command = [sys.executable, HARNESS / "fill_disk.py", limit, tmp_path]
    if limit == "disk":
        mounted = [
            "unshare",
            "-rm",
            "sh",
            "-c",
            'mount -t tmpfs -o size=32m tmpfs "$0" && exec "$@"',
            tmp_path / "disk",
        ]
        if sys.platform != "linux" or run(*mounted, "true").status:
            pytest.skip("this system lets no test mount a small disk")
        command = [*mounted, *command]
    finished = run(*command, env={"PYTHONPATH": ROOT})
    assert finished.status == 0, finished.stderr
    failed_at = json.loads(finished.stdout)
    assert {"ingest", "report"} <= set(failed_at)
