"""`--scheduler`, against separately started `dask scheduler` and `dask worker` processes."""

import re
import shutil
import socket
import time
from contextlib import ExitStack

import httpx
import numpy as np
import pandas as pd
import pytest
from distributed import Client

from tasks.cluster import open_executor
from tasks.failures import RunError
from tasks.storage.home import Home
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


def test_a_scheduler_that_dies_ends_the_wait(tmp_path):
    with scheduler() as doomed, worker(doomed), open_executor(Home(tmp_path), doomed.address) as executor:
        handle = executor.submit(time.sleep, 3600)
        doomed.kill()
        with pytest.raises(RunError, match="connection to the Dask scheduler was lost"):
            executor.gather([handle])
