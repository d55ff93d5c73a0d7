"""A password reaches nothing that a run through Prefect leaves, whether it was typed into the URL or is a Secret."""

import sys

import pytest

from benchmarks.postgres_server import PASSWORD
from tests.harness.prefect_api import home_with_prefect, own_server
from tests.harness.processes import BIN, run
from tests.harness.studies import patients, write_study
from tests.tasks.sources.test_databases import Store

pytestmark = pytest.mark.slow


def test_a_typed_password_and_a_secret_block(tmp_path, postgres, prefect_folder):
    store, table = Store(postgres.url()), patients()
    tables = {"patients": store.put("patients", table.drop(columns="score"))}
    tables["labels"] = store.put("labels", table[["patient", "score"]]) | {
        "database": postgres.url(password=None),
        "password_block": "ehr",
    }
    study, home = (
        write_study(tmp_path / "study", data=None, tables=tables),
        home_with_prefect(tmp_path / "home", prefect_folder),
    )
    with own_server(home) as api:
        env = {"PREFECT_API_URL": api.url, "PREFECT_HOME": home / "client"}
        save = f"from prefect.blocks.system import Secret; Secret(value={PASSWORD!r}).save('ehr')"
        assert run(sys.executable, "-c", save, env=env).status == 0
        finished = run(BIN / "sslr", "run", study, "--home", home, "--workers", 1, "--json", env=env)
    assert finished.report["cohort"]["labeled"] == 80
    assert finished.report["provenance"]["settings"]["tables"]["patients"]["database"] == "postgresql postgres"
    stored = [file for file in home.rglob("*") if file.is_file()]
    assert home / "prefect/prefect.db" in stored and PASSWORD not in finished.stdout + finished.stderr
    assert [file for file in stored if PASSWORD.encode() in file.read_bytes()] == []
