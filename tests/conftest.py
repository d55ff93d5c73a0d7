"""Keeps every test away from the user's own home, Prefect profile and server, and shares what is slow to start."""

import os
import shutil
import tempfile

import pytest

import flows

# The test processes and their children share the cores already.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest.register_assert_rewrite("tests.harness")


def pytest_configure(config):
    scratch = tempfile.mkdtemp(prefix="sslr-tests-")
    config.add_cleanup(lambda: shutil.rmtree(scratch, ignore_errors=True))
    for name in list(os.environ):
        if name.startswith(("SSLR_", "DASK_", "PREFECT_")) and name not in flows.NO_USAGE_REPORTS:
            del os.environ[name]
    os.environ["SSLR_HOME"] = os.path.join(scratch, "home")
    os.environ["PREFECT_HOME"] = os.path.join(scratch, "prefect")


@pytest.fixture(scope="session")
def browser():
    """Returns a context manager of a page. Playwright owns an event loop, so it must not outlive a test."""
    from tests.harness.browser import browser_page

    if not shutil.which("chromium"):
        pytest.skip("chromium is not on the PATH")
    return browser_page


@pytest.fixture(scope="session")
def prefect_folder(tmp_path_factory):
    """A migrated Prefect database. Copying it into a new home saves ten seconds."""
    from tests.harness.prefect_api import own_server

    home = tmp_path_factory.mktemp("migrated")
    with own_server(home):
        return home / "prefect"


@pytest.fixture(scope="session")
def postgres():
    from benchmarks.postgres_server import postgres_server, server_programs

    if not server_programs():
        (pytest.fail if os.environ.get("TESTS_NEED_POSTGRES") else pytest.skip)("PostgreSQL's server is not installed")
    with postgres_server() as server:
        yield server


@pytest.fixture(scope="session")
def mariadb():
    from benchmarks.mariadb_server import mariadb_server, server_program

    if not server_program():
        (pytest.fail if os.environ.get("TESTS_NEED_MARIADB") else pytest.skip)("MariaDB's server is not installed")
    with mariadb_server() as server:
        yield server
