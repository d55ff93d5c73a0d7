"""Prefect servers for tests, and their REST API."""

import shutil
from contextlib import contextmanager

import httpx

from tests.harness.processes import PATIENCE, eventually

FINAL = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")


def home_with_prefect(folder, prefect_folder):
    """A new home whose Prefect database needs no migration."""
    folder.mkdir(mode=0o700)
    shutil.copytree(prefect_folder, folder / "prefect")
    return folder


@contextmanager
def own_server(folder, ui_port=None):
    from flows.runtime.server import start_server
    from tasks.storage.home import Home

    with start_server(Home(folder), ui_port) as server:
        server.wait_until_ready()
        yield Api(server.api_url)


class Api:
    def __init__(self, url):
        self.url = url
        self._client = httpx.Client(base_url=url, timeout=PATIENCE, headers={"Connection": "close"})

    def call(self, method, path, body=None):
        response = self._client.request(method, path, json=body)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def find(self, kind, **filters):
        return self.call("POST", f"/{kind}/filter", filters)

    def deployments(self):
        return {deployment["name"]: deployment for deployment in self.find("deployments")}

    def trigger(self, deployment, **parameters):
        path = f"/deployments/{self.deployments()[deployment]['id']}/create_flow_run"
        return self.call("POST", path, {"parameters": parameters})

    def ended(self, run, describe=lambda: ""):
        def final():
            current = self.call("GET", f"/flow_runs/{run['id']}")
            return current if current["state_type"] in FINAL else None

        return eventually(final, describe)

    def of_run(self, kind, run):
        return self.find(kind, flow_runs={"id": {"any_": [run["id"]]}})

    def reports_of(self, run):
        return [artifact for artifact in self.of_run("artifacts", run) if artifact["type"] == "markdown"]
