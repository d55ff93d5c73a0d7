"""A good and a failing study go through `sslr run` with all its defaults, with markers in their data."""

import base64
import sqlite3
import stat
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from flows import NO_USAGE_REPORTS
from tests.harness.prefect_api import home_with_prefect
from tests.harness.processes import BIN, HARNESS, pausing_sslr, run
from tests.harness.studies import assert_same_numbers, patients, run_direct, write_study

pytestmark = pytest.mark.slow

# Shorter numbers turn up by chance: SQLite stores one timestamp's microseconds right before the next one's year.
MARKERS = ["ZQXID", "ZQXVALUE", "7654321987", "8765431976"]


@pytest.fixture(scope="module")
def runs(tmp_path_factory, prefect_folder):
    folder = tmp_path_factory.mktemp("privacy")
    home = home_with_prefect(folder / "home", prefect_folder)
    table = patients().assign(patient=[f"ZQXID{number}" for number in range(240)])
    table.loc[[3, 200], "w3"] = 7654321987.25, 8765431976.25
    table["ward"] = np.where(table.index == 7, "ZQXVALUE", np.where(table.index % 2, "east", "west"))
    good = write_study(folder, "good", table)
    broken = table.astype({"score": object})
    broken.loc[5, ["patient", "score"]] = "ZQXID6", "ZQXVALUE"
    env = {
        "PYTHONPATH": HARNESS / "network_audit",
        "NETWORK_AUDIT": folder / "audit",
        "PREFECT_HOME": folder / "client",
    }
    # The product has to turn usage reports off by itself.
    unset = [part for name in NO_USAGE_REPORTS for part in ("-u", name)]

    with pausing_sslr(
        "before tasks.report.stage:store_version", "run", good, "--home", home, "--json", env=env
    ) as flow:
        flow.wait_for("paused")
        listening = flow.listening()
        flow.resume()
        finished = flow.finish()
        flow.assert_nothing_left()
    bad = write_study(folder, "bad", broken)
    failed = run("env", *unset, BIN / "sslr", "run", bad, "--home", home, "--workers", 1, env=env)
    return SimpleNamespace(
        folder=folder, home=home, study=good, good=finished, bad=failed, listening=listening, unset=unset
    )


def query(runs, statement):
    with closing(sqlite3.connect(runs.home / "prefect" / "prefect.db")) as database:
        return database.execute(statement).fetchall()


def test_the_flow_gives_the_numbers_of_a_direct_run(runs):
    assert_same_numbers(runs.good.report, run_direct(runs.study, runs.folder / "direct").report)


def test_bad_input_fails_the_flow_once_with_a_plain_message(runs):
    assert runs.bad.status == 2
    assert "score" in runs.bad.stderr and "Traceback" not in runs.bad.stderr
    assert query(runs, "SELECT run_count FROM task_run WHERE state_type = 'FAILED'") == [(1,)]


def test_prefect_has_a_record_of_both_runs(runs):
    (good, completed), (bad, failed) = query(runs, "SELECT name, state_type FROM flow_run ORDER BY start_time")
    assert (good.split()[0], completed, bad.split()[0], failed) == ("good", "COMPLETED", "bad", "FAILED")
    tasks = query(runs, "SELECT name FROM task_run WHERE state_type = 'COMPLETED' ORDER BY start_time")
    assert [name for (name,) in tasks][:8] == list(runs.good.report["timings"])
    [(artifact,)] = query(runs, "SELECT data FROM artifact WHERE key = 'good'")
    assert "is associated with" in artifact
    assert ("Stage: estimate",) in query(runs, "SELECT message FROM log")


def test_no_marker_reaches_prefect_the_logs_or_the_reports(runs):
    places = [runs.home / "prefect", runs.home / "reports", runs.folder / "client"]
    files = [runs.home / "warehouse.duckdb", *(file for place in places for file in place.rglob("*") if file.is_file())]
    assert Path(runs.good.report["report"]) in files
    texts = {file: file.read_bytes().decode("latin-1") for file in files}
    # Prefect stores a failed run's exception as a pickle in base 64.
    for file in (runs.folder / "client" / "storage").glob("*"):
        texts[file] += base64.b64decode(file.read_text()).decode("latin-1")
    texts["terminal"] = runs.good.stdout + runs.good.stderr + runs.bad.stdout + runs.bad.stderr
    assert all(marker in (runs.folder / "good.csv").read_text() for marker in MARKERS)
    found = [(place, text, text.find(marker)) for place, text in texts.items() for marker in MARKERS]
    assert [(place, text[max(at - 80, 0) : at + 80]) for place, text, at in found if at >= 0] == []


def test_nothing_listens_or_calls_beyond_loopback(runs):
    assert len(runs.listening) >= 3
    assert {address.ip for address in runs.listening} == {"127.0.0.1"}
    audit = [line.split(" ") for line in (runs.folder / "audit").read_text().splitlines()]
    assert len({process for process, _, _ in audit}) >= 5
    assert {host for _, _, host in audit} <= {"127.0.0.1", "::1", "localhost"}


def test_usage_reporting_is_off(runs):
    script = (
        "import flows.analysis, os, prefect.settings; s = prefect.settings.get_current_settings();"
        "print(os.environ['DO_NOT_TRACK'], s.server.analytics_enabled, s.cloud.enable_orchestration_telemetry,"
        " s.telemetry.enable_resource_metrics)"
    )
    env = {"PYTHONPATH": HARNESS / "network_audit", "NETWORK_AUDIT": runs.folder / "audit-of-import"}
    assert run("env", *runs.unset, BIN / "python", "-c", script, env=env).stdout.split() == ["1", *["False"] * 3]


def test_the_home_is_readable_by_its_owner_only(runs):
    for path in (runs.home, *runs.home.iterdir()):
        assert stat.S_IMODE(path.stat().st_mode) & 0o077 == 0, path
