"""`--scheduler`, against separately started `dask scheduler` and `dask worker` processes."""

import logging
import re
import shutil
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import fsspec
import httpx
import numpy as np
import pandas as pd
import pytest
import yaml
from distributed import Client

from benchmarks.scale_data import write_events
from flows.pipeline import Pipeline
from flows.runtime.stages import Stages
from schemas.study.loading import load_study
from sslr.errors import RunError
from tasks.cluster import open_executor
from tasks.cluster.probing import call_within
from tasks.features import building
from tasks.storage.home import Home
from tasks.storage.shards.placing import store_shard
from tasks.storage.warehouse import open_home
from tests.harness.clusters import python_without_sslr, scheduler, tls_settings, worker
from tests.harness.processes import BIN, ROOT, Process, eventually, free_port, pausing_sslr, run
from tests.harness.studies import assert_same_numbers, patients, run_direct, write_study

pytestmark = pytest.mark.slow

SECRET = "patient-" + "4711"


@pytest.fixture(scope="module")
def cluster():
    with scheduler() as process:
        yield process


@pytest.fixture(scope="module")
def s3():
    """The environment of a process that may use a loopback S3 server, which has the bucket `shards`."""
    port = free_port()
    with Process(BIN / "moto_server", "-H", "127.0.0.1", "-p", port) as server:
        server.wait_for("Running on")
        endpoint = f"http://127.0.0.1:{port}"
        httpx.put(f"{endpoint}/shards", timeout=60).raise_for_status()
        yield {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }


@pytest.fixture
def other_version(tmp_path):
    copy = tmp_path / "other"
    for package in ("tasks", "schemas", "sslr"):
        shutil.copytree(ROOT / package, copy / package)
    with (copy / "sslr" / "methods.py").open("a") as source:
        source.write("CHANGED = True\n")
    return {"PYTHONPATH": copy}


def refusal(tmp_path, address):
    finished = run_direct(write_study(tmp_path), tmp_path / "home", "--scheduler", address)
    assert finished.status != 0 and not (tmp_path / "home" / "reports").exists()
    return finished.stderr


def run_on(cluster, study, env):
    options = ("--home", study.parent / "home", "--direct", "--json", "--scheduler", cluster.address)
    return run(BIN / "sslr", "run", study, *options, env=env)


def test_a_cluster_with_tls_and_a_shared_path_gives_the_same_numbers(tmp_path):
    tls = tls_settings(tmp_path)
    study = write_study(tmp_path, estimators=["auto", "ss-sr"], repeats=3)
    for name in ("tasks.py", "schemas.py"):
        (tmp_path / name).write_text("raise SystemExit('shadowed')")
    with scheduler("tls", tls) as secure, worker(secure, env=tls, cwd=tmp_path):
        assert "certificates" in refusal(tmp_path / "no-certificate", secure.address)
        report = run_on(secure, study, tls).report
    assert_same_numbers(report, run_direct(study, tmp_path / "in-process").report)


def test_workers_read_shards_from_a_url_and_say_when_they_cannot(tmp_path, cluster, s3):
    study = write_study(tmp_path, storage="s3://shards/study")
    elsewhere = {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{free_port()}"}
    with worker(cluster, env=s3):
        with worker(cluster, env=s3 | elsewhere):
            refused = run_on(cluster, study, s3 | {"SSLR_CLUSTER_TIMEOUT": 120})
        report = run_on(cluster, study, s3).report
    assert refused.status == 1
    assert "1 of 2 Dask workers cannot read s3://shards/study/" in refused.stderr
    assert "<Key>study/" in httpx.get(f"{s3['AWS_ENDPOINT_URL']}/shards", timeout=60).text
    assert_same_numbers(report, run_direct(write_study(tmp_path), tmp_path / "local").report)


def test_a_wide_study_from_s3_loses_a_worker_and_keeps_its_numbers(tmp_path, cluster, s3):
    random = np.random.default_rng(0)
    codes = pd.DataFrame(random.random((2000, 2600)) < 0.02).astype("int8").add_prefix("code")
    table = pd.concat([patients(labeled=150, rows=2000), codes], axis=1)
    settings = {"data": "wide.parquet", "estimators": ["ss-proj-sparse", "ss-sr", "dr"], "repeats": None}
    table.to_parquet(tmp_path / "wide.parquet")
    expected = run_direct(write_study(tmp_path, **settings), tmp_path / "local").report
    study = write_study(tmp_path, storage="s3://shards/wide", **settings)
    options = ("--home", tmp_path / "home", "--direct", "--json", "--scheduler", cluster.address)
    with (
        worker(cluster, env=s3),
        worker(cluster, env=s3) as doomed,
        Client(cluster.address) as client,
        pausing_sslr("after tasks.estimate.tally:Tally.add", "run", study, *options, env=s3) as running,
    ):
        running.wait_for("paused")
        address = re.search(r"Start worker at:\s+(\S+)", doomed.output)[1]
        eventually(lambda: any(key.startswith("make_sample") for key in client.has_what()[address]))
        doomed.kill()
        running.resume()
        report = running.finish().report
    assert report["cohort"]["controls"] > 2500
    assert [row["splits"] for row in report["results"]] == [row["splits"] for row in expected["results"]]
    assert_same_numbers(report, expected)


def kill_whoever_has(task, client, workers):
    """Kill the worker that is running such a task, or holds its result."""

    def holders():
        held = [*client.processing().items(), *client.has_what().items()]
        return [address for address, keys in held if any(key.startswith(task) for key in keys)]

    eventually(holders)
    address = holders()[0]
    next(each for each in workers if address in each.output).kill()


@pytest.mark.slow
def test_workers_prepare_records_from_s3_and_losing_one_changes_no_number(tmp_path, cluster, s3):
    study, _ = write_events(tmp_path, rows=110_000, labeled=300, codes=30)
    keys = yaml.safe_load(study.read_text()) | {"estimators": ["auto"], "repeats": 1}
    study.write_text(yaml.safe_dump(keys))
    expected = run_direct(study, tmp_path / "local").report
    client_settings = {"key": "testing", "secret": "testing", "endpoint_url": s3["AWS_ENDPOINT_URL"]}
    bucket = fsspec.filesystem("s3", skip_instance_cache=True, **client_settings)
    for name in ("events.parquet", "patients.parquet"):
        bucket.put_file(tmp_path / name, f"shards/extract/{name}")
        (tmp_path / name).unlink()
    keys["tables"]["patients"] = "s3://shards/extract/patients.parquet"
    keys["tables"]["events"]["events"]["path"] = "s3://shards/extract/events.parquet"
    study.write_text(yaml.safe_dump(keys | {"storage": "s3://shards/prepared"}))
    options = ("--home", tmp_path / "home", "--direct", "--json", "--scheduler", cluster.address)
    with (
        worker(cluster, env=s3) as first,
        worker(cluster, env=s3) as second,
        Client(cluster.address) as client,
        pausing_sslr("after tasks.ingest.codes:Codes.merge", "run", study, *options, env=s3) as running,
    ):
        running.wait_for("paused")
        kill_whoever_has("read_events", client, [first, second])
        running.resume()
        finished = running.finish()
    assert "this machine" not in finished.stderr
    assert finished.report["results"] == expected["results"] and finished.report["table_one"] == expected["table_one"]
    assert not list((tmp_path / "home").glob("cache/data/store/*.workspace"))
    kept = {path.split("/")[3] for path in bucket.find("shards/prepared") if not path.endswith(".shard")}
    assert len(kept) == 1 and not bucket.glob("shards/prepared/*/*/passing-*")


@pytest.mark.slow
def test_files_that_only_the_flow_sees_and_a_worker_lost_among_the_shards(tmp_path, cluster, monkeypatch, caplog):
    """Through /proc/self/cwd, one path is another file to each process, as on separate machines."""
    for folder, seed in (("flow", 0), ("workers", 1)):
        study, _ = write_events(tmp_path / folder, rows=3000, labeled=300, codes=30, seed=seed)
    keys = yaml.safe_load(study.read_text())
    keys["tables"]["events"]["events"]["path"] = "/proc/self/cwd/events.parquet"
    keys["tables"]["patients"] = "/proc/self/cwd/patients.parquet"
    (tmp_path / "flow" / "study.yaml").write_text(yaml.safe_dump(keys))
    study = load_study(tmp_path / "flow" / "study.yaml")
    monkeypatch.chdir(tmp_path / "flow")
    monkeypatch.setattr("tasks.ingest.stage.WORTH_WORKERS_BYTES", 0)
    monkeypatch.setattr("tasks.ingest.events.EVENTS_PER_BUCKET", 20_000)
    monkeypatch.setattr("tasks.storage.shards.writing.SHARD_ROWS", 400)
    caplog.set_level(logging.INFO, "sslr")

    def dataset(home, address):
        home = open_home(tmp_path / home)
        with Pipeline(study, home, Stages(), partial(open_executor, home, address, direct=True)) as pipeline:
            found = pipeline.run_through("features").datasets[0]
        return found.model_dump(exclude={"labels": True, "shards": {"__all__": {"url"}}})

    def store_after_a_loss(*arguments):
        monkeypatch.setattr(building, "store_shard", store_shard)
        kill_whoever_has("unchanged", client, [first, second])
        return store_shard(*arguments)

    expected = dataset("alone", None)
    monkeypatch.setattr(building, "store_shard", store_after_a_loss)
    with (
        worker(cluster, cwd=tmp_path / "workers") as first,
        worker(cluster, cwd=tmp_path / "workers") as second,
        Client(cluster.address, set_as_default=False) as client,
    ):
        assert dataset("spread", cluster.address) == expected
        assert [first.popen.poll(), second.popen.poll()].count(None) == 1
        assert "The workers cannot read events.parquet, so this machine reads it for them" in caplog.text
        assert "cannot write" not in caplog.text
        assert dataset("/proc/self/cwd/unshared", cluster.address) == expected
        assert "Some Dask workers cannot write to the home" in caplog.text


@pytest.mark.parametrize("listens", [False, True], ids=["refuses", "never answers"])
def test_an_unreachable_scheduler_is_named(tmp_path, monkeypatch, listens):
    monkeypatch.setenv("SSLR_CLUSTER_TIMEOUT", "1")
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listens:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert f"Cannot reach the Dask scheduler at {address}" in refusal(tmp_path, address)


@pytest.mark.parametrize("address", ["scheduler", "http://127.0.0.1:8787", "tcp://127.0.0.1:port"])
def test_a_malformed_address_is_bad_input(tmp_path, address):
    assert "is not a scheduler's address" in refusal(tmp_path, address)


def test_a_cluster_with_no_workers_is_refused(tmp_path, cluster, monkeypatch):
    monkeypatch.setenv("SSLR_CLUSTER_TIMEOUT", "5")
    assert "has had no workers for 5 s" in refusal(tmp_path, cluster.address)


def test_a_worker_without_the_package_is_refused(tmp_path, cluster):
    with worker(cluster, python_without_sslr(tmp_path / "bare")):
        assert "does not have sslr installed" in refusal(tmp_path, cluster.address)


def test_another_version_is_refused_also_when_it_joins_later(tmp_path, cluster, other_version):
    with ExitStack() as stack:
        with worker(cluster):
            executor = stack.enter_context(open_executor(Home(tmp_path), cluster.address))
        stack.enter_context(worker(cluster, env=other_version))
        with pytest.raises(RunError, match="joined during the run has another version"):
            executor.gather([executor.submit(abs, -1)])
    with worker(cluster, env=other_version):
        assert "has another version of sslr" in refusal(tmp_path, cluster.address)


def test_a_working_cluster_and_then_one_that_lost_its_workers(tmp_path, cluster, monkeypatch):
    monkeypatch.setenv("SSLR_CLUSTER_TIMEOUT", "5")
    with ExitStack() as stack:
        with worker(cluster) as only:
            executor = stack.enter_context(open_executor(Home(tmp_path), cluster.address))
            first = executor.submit(abs, -2)
            handles = [executor.submit(pow, first, 3), first, first]
            assert executor.gather(handles) == [8, 2, 2]
            with pytest.raises(RunError, match=r"cannot read .*absent.*FileNotFoundError"):
                executor.require_readable(str(tmp_path / "absent"))
            with pytest.raises(RunError, match="Unexpected ValueError"):
                executor.gather([executor.submit(float, SECRET)])
            only.wait_for("Unexpected ValueError")
            assert SECRET not in only.output + cluster.output
        with pytest.raises(RunError, match="has had no workers for 5 s"):
            executor.gather([executor.submit(abs, -3)])


SLOW_TO_BE_READY = """
import time

def dask_setup(worker):
    start = worker.batched_stream.start
    worker.batched_stream.start = lambda comm: (time.sleep(2), start(comm))
"""


@pytest.mark.parametrize("is_slow", [False, True], ids=["its input was let go", "the new worker is slow to be ready"])
def test_work_that_named_a_lost_worker_goes_to_the_one_that_replaces_it(tmp_path, cluster, is_slow):
    (tmp_path / "slow.py").write_text(SLOW_TO_BE_READY)
    env = {"DASK_DISTRIBUTED__WORKER__PRELOAD": [str(tmp_path / "slow.py")] * is_slow}
    with ExitStack() as stack:
        with worker(cluster):
            executor = stack.enter_context(open_executor(Home(tmp_path), cluster.address))
            [lost] = executor.slots
            first = executor.submit(abs, -2, worker=lost)
            second = executor.submit(pow, first, 3, worker=lost)
            assert executor.gather([second]) == [8]
            if not is_slow:
                del first
        third = executor.submit(pow, second, 2, worker=lost)
        with ThreadPoolExecutor(1) as waiter:
            waiting = waiter.submit(call_within, 30, lambda: executor.gather([third]))
            with worker(cluster, env=env):
                assert waiting.result() == [64]


def test_a_scheduler_that_dies_ends_the_wait(tmp_path):
    with scheduler() as doomed, worker(doomed), open_executor(Home(tmp_path), doomed.address) as executor:
        handle = executor.submit(time.sleep, 3600)
        doomed.kill()
        with pytest.raises(RunError, match="connection to the Dask scheduler was lost"):
            executor.gather([handle])
