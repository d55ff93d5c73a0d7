"""Runs that are killed or interrupted, or lose their workers or their server. Every process is real."""

from pathlib import Path

import psutil
import pytest

import tasks.ingest.stage
from flows.runtime.server import send_pending_records
from tasks.cluster import open_executor
from tasks.report.versions import list_versions
from tasks.storage.warehouse import open_home, reading
from tests.harness.prefect_api import home_with_prefect, own_server
from tests.harness.processes import BIN, Process, eventually, free_port, pausing_sslr
from tests.harness.studies import assert_same_numbers, patients, run_direct, sslr, write_study

pytestmark = pytest.mark.slow

WHILE_ESTIMATING = "before tasks.cluster.dask_executor:DaskExecutor.gather in estimate"
BEFORE_COMMIT = {
    "ingest": "before tasks.storage.cache:Cache.publish in ingest",
    "validate": "after tasks.validate.stage:validate",
    "features": "after tasks.storage.cache:Cache.publish in build_features",
    "cohorts": "before tasks.cluster.dask_executor:DaskExecutor.gather in split_cohorts",
    "moments": "before tasks.storage.moments:MomentsCache.announce",
    "estimate": WHILE_ESTIMATING,
    "files half written": "after os:fsync in write_draft",
    "rows inserted": "after tasks.storage.warehouse.report_tables:insert_version",
}
AFTER_COMMIT = "before tasks.report.files:move_into_place"


@pytest.fixture(scope="module")
def api(tmp_path_factory, prefect_folder):
    with own_server(home_with_prefect(tmp_path_factory.mktemp("server") / "home", prefect_folder)) as api:
        yield api


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("expected")
    return run_direct(write_study(folder, table=patients(seed=1)), folder / "home").report


def stored_versions(home):
    with reading(open_home(home)) as db:
        query = "SELECT version, count(position) FROM versions FULL JOIN results USING (study, version)"
        return db.execute(f"{query} GROUP BY version ORDER BY version").fetchall()


def published_files(home):
    return {file: file.read_bytes() for file in (home / "reports").rglob("*") if file.is_file()}


def kill_second_version(tmp_path, point, api):
    home = tmp_path / "home"
    run_direct(write_study(tmp_path), home)
    before = published_files(home)
    study = write_study(tmp_path, table=patients(seed=1))
    # Writing is the same with Prefect and without, so one of its points as a flow is enough.
    mode = ["--direct"] if "files" in point or "write_draft" in point else ["--workers", 1]
    with pausing_sslr(point, "run", study, "--home", home, *mode, env={"PREFECT_API_URL": api.url}) as flow:
        flow.wait_for("paused")
        flow.kill()
        flow.assert_nothing_left()
    assert published_files(home) == before
    return study, home


@pytest.mark.parametrize("point", BEFORE_COMMIT.values(), ids=BEFORE_COMMIT)
def test_a_killed_flow_leaves_no_half_version_and_a_rerun_succeeds(tmp_path, api, expected, point):
    study, home = kill_second_version(tmp_path, point, api)
    assert stored_versions(home) == [(1, 1)]
    rerun = run_direct(study, home).report
    assert (rerun["version"], rerun["new_version"]) == (2, True)
    assert_same_numbers(rerun, expected)


def test_a_flow_killed_just_after_its_commit_has_a_whole_version(tmp_path, api, expected):
    study, home = kill_second_version(tmp_path, AFTER_COMMIT, api)
    assert stored_versions(home) == [(1, 1), (2, 1)]
    assert "Version 2" in Path(list_versions(open_home(home))[1].report).read_text()
    rerun = run_direct(study, home).report
    assert (rerun["version"], rerun["new_version"]) == (2, False)
    assert_same_numbers(rerun, expected)


def run_flow(study, url):
    """`sslr run` in this process, on the test's server, and with no cluster to wait for."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    home = open_home(study.parent / "home")
    with temporary_settings({PREFECT_API_URL: url}), open_executor(home, direct=True):
        finished = sslr("run", study, "--home", home.root, "--json")
        send_pending_records()
    return finished


def test_the_flow_retries_a_transient_error_on_the_configured_server(tmp_path, api, monkeypatch, expected):
    ingest, faults = tasks.ingest.stage.ingest, [ConnectionResetError()]

    def unsteady(*arguments):
        if faults:
            raise faults.pop()
        return ingest(*arguments)

    monkeypatch.setattr(tasks.ingest.stage, "ingest", unsteady)
    finished = run_flow(write_study(tmp_path, "retried", patients(seed=1)), api.url)
    assert_same_numbers(finished.report, expected)
    assert "Trying ingest again" in finished.stderr and not (tmp_path / "home" / "prefect").exists()
    [flow_run] = api.find("flow_runs", flow_runs={"name": {"like_": "retried"}})
    eventually(
        lambda: ("ingest", 2) in [(task["name"], task["run_count"]) for task in api.of_run("task_runs", flow_run)]
    )


def test_a_run_has_the_studys_name_and_an_artifact_that_shows_its_progress(tmp_path, api, monkeypatch):
    monkeypatch.setattr("flows.runtime.prefect_stages.SECONDS_BETWEEN_UPDATES", 0)
    study = write_study(tmp_path, "followed", repeats=4).rename(tmp_path / "study.yaml")
    assert run_flow(study, api.url).status == 0
    [flow_run] = api.find("flow_runs", flow_runs={"name": {"like_": "followed"}})
    shown = [
        (item["description"], item["data"]) for item in api.of_run("artifacts", flow_run) if item["type"] == "progress"
    ]
    assert ("estimate: done", 100) in shown


def test_a_failed_estimator_fails_the_flow_run_but_is_reported(tmp_path, api):
    table = patients().assign(site=[number % 40 for number in range(240)])
    finished = run_flow(write_study(tmp_path, "partly", table, cluster="site", estimators=["auto", "ss-dfa"]), api.url)
    assert finished.status == 3
    assert [row["error"] is None for row in finished.report["results"]] == [True, False]
    [flow_run] = api.find("flow_runs", flow_runs={"name": {"like_": "partly"}})
    assert flow_run["state_type"] == "FAILED" and "ss-dfa failed" in flow_run["state"]["message"]


def test_a_configured_server_that_is_down_is_named(tmp_path):
    url = f"http://127.0.0.1:{free_port()}/api"
    finished = run_flow(write_study(tmp_path), url)
    assert finished.status == 1 and f"Cannot reach the Prefect server at {url}" in finished.stderr


def test_a_server_does_not_outlive_a_killed_run_or_keep_half_a_database(tmp_path):
    home = tmp_path / "home"
    with Process(BIN / "sslr", "run", write_study(tmp_path), "--home", home, "--workers", 1) as flow:
        eventually((home / "prefect" / "prefect.db-wal").exists, lambda: flow.output)
        flow.kill()
        flow.assert_nothing_left()
    with own_server(home) as api:
        assert api.find("deployments") == []


@pytest.mark.parametrize("point", ["before flows.runtime.server:Server.wait_until_ready", WHILE_ESTIMATING])
def test_ctrl_c_leaves_no_process_behind(tmp_path, prefect_folder, point):
    home = home_with_prefect(tmp_path / "home", prefect_folder)
    with pausing_sslr(point, "run", write_study(tmp_path), "--home", home, "--workers", 1) as flow:
        flow.wait_for("paused")
        assert len(flow.family()) > 1
        flow.press_ctrl_c()
        finished = flow.finish()
        flow.assert_nothing_left()
    assert finished.status == 130
    assert finished.stderr.endswith("Interrupted.\n") and "Traceback" not in finished.stderr
    assert stored_versions(home) == []


@pytest.mark.parametrize("count", [1, 2])
def test_killed_workers_change_no_number(tmp_path, count):
    study = write_study(tmp_path, estimators=["auto", "ss-sr", "dr"], repeats=6)
    arguments = ("run", study, "--home", tmp_path / "home", "--direct", "--workers", count, "--json")
    with pausing_sslr(WHILE_ESTIMATING, *arguments) as flow:
        flow.wait_for("paused")
        # All, so that what was computed or under way is lost for certain.
        workers = [
            child for child in psutil.Process(flow.popen.pid).children() if "--multiprocessing-fork" in child.cmdline()
        ]
        assert len(workers) == count
        for worker in workers:
            worker.kill()
        flow.resume()
        report = flow.finish().report
    assert_same_numbers(report, run_direct(study, tmp_path / "undisturbed").report)
