"""`prefect.yaml` on a work pool, and `sslr serve` with its UI. Servers, workers and the browser are real."""

import shutil
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from flows import NO_USAGE_REPORTS
from tasks.report.versions import list_versions
from tasks.storage.warehouse import open_home
from tests.harness.prefect_api import Api, home_with_prefect, own_server
from tests.harness.processes import BIN, ROOT, Process, eventually, free_port, run
from tests.harness.studies import patients, sslr, write_study

pytestmark = pytest.mark.slow

QUICK = {
    "PREFECT_WORKER_QUERY_SECONDS": 1,
    "PREFECT_RUNNER_POLL_FREQUENCY": 1,
}
DECLARED = {item["name"]: item for item in yaml.safe_load((ROOT / "prefect.yaml").read_text())["deployments"]}


@contextmanager
def serving(folder, prefect_folder):
    """`sslr serve`, in a folder whose own files would shadow ours."""
    home = home_with_prefect(folder / "home", prefect_folder)
    study = write_study(folder, "from-ui")
    for name in ("tasks.py", "flows.py"):
        (folder / name).write_text("raise SystemExit('shadowed')")
    port = free_port()
    # Twelve hours off, so that it never fires by itself.
    cron = f"0 {(datetime.now(UTC).hour + 12) % 24} * * *"
    options = ("--home", "home", "--port", port, "--workers", 1, "--cron", cron)
    with Process(BIN / "sslr", "serve", study.name, *options, cwd=folder, env=QUICK) as process:
        process.wait_for(f"Prefect's UI: http://127.0.0.1:{port}")
        api = Api(f"http://127.0.0.1:{port}/api")
        eventually(lambda: len(api.deployments()) == 4, lambda: process.output)
        yield SimpleNamespace(api=api, process=process, home=home, study=study, port=port, cron=cron)


def assert_stops_on_ctrl_c(process):
    process.press_ctrl_c()
    assert process.finish().status == 0
    process.assert_nothing_left()
    assert "Traceback" not in process.output


@pytest.fixture(scope="module")
def served(tmp_path_factory, prefect_folder):
    with serving(tmp_path_factory.mktemp("served"), prefect_folder) as served:
        yield served
        # It must stop as cleanly after the tests' runs as before any.
        assert_stops_on_ctrl_c(served.process)


@pytest.fixture(scope="module")
def pool(tmp_path_factory, prefect_folder):
    folder = tmp_path_factory.mktemp("pool")
    shutil.copy(ROOT / "prefect.yaml", folder)
    home = home_with_prefect(folder / "home", prefect_folder)
    with pytest.MonkeyPatch.context() as patch, ExitStack() as stack:
        patch.setenv("PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS", "2")
        api = stack.enter_context(own_server(home, ui_port=free_port()))
        env = QUICK | {"PREFECT_API_URL": api.url, "SSLR_HOME": home}
        api.call("POST", "/work_pools/", {"name": "sslr", "type": "process", "base_job_template": job_template()})
        deployed = run(BIN / "prefect", "--no-prompt", "deploy", "--all", env=env, cwd=folder)
        assert deployed.status == 0, deployed.stdout + deployed.stderr
        declared = api.deployments()
        schedule = f"/deployments/{declared['nightly']['id']}/schedules/{declared['nightly']['schedules'][0]['id']}"
        # Off until a test wants it, or two in the morning would be a bad time to run them.
        api.call("PATCH", schedule, {"active": False})
        for name in ("tasks.py", "flows.py"):
            (folder / name).write_text("raise SystemExit('shadowed')")
        with Process(BIN / "prefect", "worker", "start", "--pool", "sslr", env=env, cwd=folder) as worker:
            yield SimpleNamespace(
                api=api, folder=folder, home=home, worker=worker, declared=declared, schedule=schedule
            )


def job_template():
    from prefect.workers.process import ProcessWorker

    return ProcessWorker.get_default_base_job_template()


def ended(pool, flow_run):
    return pool.api.ended(flow_run, lambda: pool.worker.output)


def let_the_schedule_fire(pool):
    """Moves the nightly schedule to a moment from now, and again if a busy server lets that moment pass."""
    due = datetime.now(UTC)

    def scheduled_runs():
        nonlocal due
        now = datetime.now(UTC)
        soon = {"expected_start_time": {"before_": (now + timedelta(minutes=1)).isoformat()}}
        runs = pool.api.find("flow_runs", deployments={"name": {"any_": ["nightly"]}}, flow_runs=soon)
        if not runs and now >= due:
            due = now + timedelta(seconds=8)
            daily = {"interval": 24 * 3600, "anchor_date": due.isoformat()}
            pool.api.call("PATCH", pool.schedule, {"schedule": daily, "active": True})
        return runs

    return eventually(scheduled_runs)[0]


def test_every_deployment_has_typed_and_described_parameters(pool):
    assert set(pool.declared) == {"on-demand", "nightly", "batch", "simulation"}
    for deployment in pool.declared.values():
        assert deployment["description"]
        assert deployment["job_variables"]["env"] == NO_USAGE_REPORTS | {"SSLR_BASE_DIR": str(pool.folder)}
        for name, field in deployment["parameter_openapi_schema"]["properties"].items():
            assert field["description"] and ("type" in field or "anyOf" in field), name
    [schedule] = pool.declared["nightly"]["schedules"]
    assert (schedule["active"], schedule["schedule"]["cron"]) == (True, "0 2 * * *")


def test_a_triggered_run_reports_and_a_scheduled_one_then_finds_nothing_to_do(pool):
    # The deployments' own parameter, relative to the folder that they were deployed from.
    write_study(pool.folder / "data", "nhefs")
    triggered = ended(pool, pool.api.trigger("on-demand", workers=1))
    assert triggered["state_type"] == "COMPLETED", pool.worker.output
    assert triggered["name"].startswith("nhefs 20")
    [artifact] = pool.api.reports_of(triggered)
    assert (artifact["key"], artifact["description"]) == ("nhefs", "Version 1 (new)")
    assert "is associated with" in artifact["data"]

    scheduled = let_the_schedule_fire(pool)
    assert scheduled["auto_scheduled"]
    assert ended(pool, scheduled)["state_type"] == "COMPLETED", pool.worker.output
    assert [task["name"] for task in eventually(lambda: pool.api.of_run("task_runs", scheduled))] == ["fingerprint"]
    assert [item["description"] for item in pool.api.reports_of(scheduled)] == ["Version 1 (unchanged)"]
    [report] = list_versions(open_home(pool.home), "nhefs")
    assert Path(report.report).exists()


def test_a_bad_study_stops_no_other_and_fails_the_batch(pool):
    folder = pool.folder / "studies"
    write_study(folder, "a-bad", outcome="absent")
    write_study(folder, "b-good")
    shutil.copy(folder / "b-good.yaml", folder / "c-same-name.yml")
    clustered = patients().assign(site=[number % 40 for number in range(240)])
    write_study(folder, "d-partly", clustered, cluster="site", estimators=["auto", "ss-dfa"])
    batch = ended(pool, pool.api.trigger("batch", folder="studies", home="batch-home", workers=1))
    assert batch["state_type"] == "FAILED"
    assert "3 of 4 studies failed: a-bad.yaml, c-same-name.yml, d-partly.yaml" in batch["state"]["message"]
    assert [report.study for report in list_versions(open_home(pool.folder / "batch-home"))] == ["b-good", "d-partly"]
    [artifact] = [item for item in pool.api.reports_of(batch) if item["key"] == "batch-studies"]
    for words in ("absent", "b-good.yaml | Version 1", "also that of b-good.yaml", "ss-dfa failed"):
        assert words in artifact["data"]


def test_the_simulation_runs_on_the_pool(pool):
    tiny = {"designs": ["4"], "labeled": [40], "unlabeled": [40], "estimators": ["auto"], "repetitions": 2}
    simulation = ended(pool, pool.api.trigger("simulation", workers=1, **tiny))
    assert simulation["state_type"] == "COMPLETED", pool.worker.output
    assert "coverage" in pool.api.reports_of(simulation)[0]["data"].lower()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["absent.yaml"], "absent.yaml"),
        (["--cron", "nightly"], "five fields"),
        (["--folder", "absent"], "not a folder"),
    ],
)
def test_serve_refuses_mistakes_before_it_starts(options, words):
    finished = sslr("serve", *options)
    assert finished.status == 2 and words in finished.stderr


def test_serve_offers_what_prefect_yaml_declares(served):
    deployments = served.api.deployments()
    assert {name: item["entrypoint"] for name, item in deployments.items()} == {
        name: item["entrypoint"] for name, item in DECLARED.items()
    }
    nightly = deployments["nightly"]
    assert nightly["parameters"] == {"study": str(served.study), "home": str(served.home), "workers": 1}
    assert [(item["active"], item["schedule"]["cron"]) for item in nightly["schedules"]] == [(True, served.cron)]
    assert served.api.call("GET", "/admin/settings")["server"]["analytics_enabled"] is False


def test_a_port_in_use_is_explained(served, tmp_path):
    finished = sslr("serve", "--port", served.port, "--home", tmp_path / "home")
    assert finished.status == 2 and "--port" in finished.stderr


def test_a_run_from_the_ui_shows_its_result_there(served, browser):
    deployment = served.api.deployments()["on-demand"]
    with browser() as page:
        page.goto(f"http://127.0.0.1:{served.port}/v2/deployments/deployment/{deployment['id']}")
        page.get_by_role("button", name="Run").first.click()
        page.get_by_role("menuitem", name="Quick run").click()
        form = page.get_by_role("dialog")
        form.get_by_text("Path of the study's YAML file").wait_for()
        with page.expect_response("**/create_flow_run") as answer:
            form.get_by_role("button", name="Run", exact=True).click()
        assert answer.value.ok, answer.value.text()
        [started] = served.api.find("flow_runs", deployments={"id": {"any_": [deployment["id"]]}})
        page.goto("about:blank")
        assert served.api.ended(started)["state_type"] == "COMPLETED", served.process.output
        [artifact] = served.api.reports_of(started)
        page.goto(f"http://127.0.0.1:{served.port}/v2/artifacts/artifact/{artifact['id']}")
        page.get_by_role("cell", name="ss-proj (auto)").wait_for()
        [report] = list_versions(open_home(served.home))
        eventually(lambda: report.summary[0] in page.inner_text("body"), lambda: page.inner_text("body"))


def test_serve_listens_on_loopback_only_and_stops_on_ctrl_c(tmp_path, prefect_folder):
    with serving(tmp_path, prefect_folder) as served:
        # Its first poll shows that the runner has started, and handles Ctrl-C.
        eventually(lambda: served.api.deployments()["on-demand"]["status"] == "READY", lambda: served.process.output)
        assert {address.ip for address in served.process.listening()} == {"127.0.0.1"}
        assert_stops_on_ctrl_c(served.process)
