from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.harness.prefect_api import home_with_prefect, own_server

pytestmark = pytest.mark.slow


def test_requests_that_write_at_once_all_succeed(tmp_path, prefect_folder):
    """Making a run reads and then writes, which SQLite refuses at once if another wrote in between."""
    with own_server(home_with_prefect(tmp_path / "home", prefect_folder)) as api:
        flow = api.call("POST", "/flows/", {"name": "busy"})
        api.call("POST", "/deployments/", {"name": "busy", "flow_id": flow["id"], "enforce_parameter_schema": False})
        with ThreadPoolExecutor(8) as threads:
            started = {run["id"] for run in threads.map(api.trigger, ["busy"] * 40)}
        assert len(started) == 40 and {run["id"] for run in api.find("flow_runs")} == started
