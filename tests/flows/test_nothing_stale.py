"""Whatever can change a result makes a new version, and what may pass is not stored."""

import ast
import re
import sys
import time
import tomllib
from importlib.metadata import packages_distributions

import duckdb
import fsspec
import pytest

from flows.runtime import stages
from tasks import code_version
from tests.harness.processes import ROOT
from tests.harness.studies import assert_same_numbers, patients, run_direct, write_study

pytestmark = pytest.mark.slow

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


@pytest.fixture
def home(tmp_path):
    return tmp_path / "home"


def test_the_name_of_the_only_partition_counts(tmp_path, home):
    (folder := tmp_path / "parts/snapshot=2020-06-01").mkdir(parents=True)
    patients().to_parquet(folder / "0.parquet")
    study = write_study(tmp_path, data="parts", cohort=["snapshot + 9 * w1 > 2020-05-20"])
    before = run_direct(study, home).report
    folder.rename(folder.with_name("snapshot=2021-06-01"))
    assert (
        before["cohort"] != run_direct(study, home).report["cohort"] == {"labeled": 80, "unlabeled": 160, "controls": 4}
    )


def test_so_does_the_log_behind_a_link(tmp_path, home):
    study = write_study(tmp_path, data="current.duckdb")
    with duckdb.connect(tmp_path / "real.duckdb") as connection:
        connection.execute(f"CREATE TABLE patients AS FROM '{tmp_path}/tiny.csv'")
    (tmp_path / "current.duckdb").symlink_to("real.duckdb")
    run_direct(study, home)
    with duckdb.connect(tmp_path / "real.duckdb") as connection:
        connection.execute(
            "PRAGMA disable_checkpoint_on_shutdown; DELETE FROM patients WHERE patient = 'p200' OR patient LIKE 'p21_'"
        )
    assert run_direct(study, home).report["cohort"]["unlabeled"] == 149


def test_a_view_is_known_by_its_rows(tmp_path, home):
    study = write_study(tmp_path, data={"path": "a.duckdb", "table": "due"})
    with duckdb.connect(tmp_path / "a.duckdb") as connection:
        connection.execute(f"CREATE TABLE patients AS FROM '{tmp_path}/tiny.csv'")
        connection.execute("CREATE VIEW due AS FROM patients")
        connection.execute("CREATE VIEW clocked AS SELECT *, epoch_ms(now()) % 99991 * w1 * w2 AS w5 FROM patients")
    assert [run_direct(study, home).report["version"] for _ in range(2)] == [1, 1]
    study = write_study(tmp_path, data={"path": "a.duckdb", "table": "clocked"})
    assert [run_direct(study, home).report["version"] for _ in range(2)] == [2, 3]


def test_force_redoes_everything_and_later_runs_find_its_version(tmp_path, home):
    study = write_study(tmp_path)
    first, forced = run_direct(study, home), run_direct(study, home, "--force")
    assert forced.report["version"] == 2 and "unchanged" not in forced.stderr
    assert_same_numbers(forced.report, first.report)
    assert [run_direct(study, home, *flag).report["version"] for flag in ([], ["--force"], [])] == [2, 3, 3]


def test_another_release_of_a_library_shares_no_version_and_no_cache(tmp_path, home, monkeypatch):
    study = write_study(tmp_path)
    run_direct(study, home)
    [moments] = home.glob("cache/data/store/*.moments")
    with monkeypatch.context() as upgraded:
        upgraded.setitem(code_version.library_versions(), "numpy", "99")
        code_version.installed_code.cache_clear()
        again = run_direct(study, home)
    code_version.installed_code.cache_clear()
    assert again.report["version"] == 2 and "unchanged" not in again.stderr
    assert list(home.glob("cache/data/store/*.moments")) not in ([], [moments])


def test_the_codes_digest_covers_the_whole_wheel():
    assert sorted(PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]) == list(code_version.PACKAGES)


def test_all_that_is_imported_is_declared():
    def normal(name):
        return re.split(r"[^\w.-]", name)[0].lower().replace("_", "-")

    extras = [
        line for name, lines in PROJECT["project"]["optional-dependencies"].items() if name != "dev" for line in lines
    ]
    declared, imported = set(map(normal, PROJECT["project"]["dependencies"] + extras)), set()
    for file in (file for package in code_version.PACKAGES for file in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text())):
            names = (
                [node.module]
                if isinstance(node, ast.ImportFrom)
                else [each.name for each in node.names]
                if isinstance(node, ast.Import)
                else []
            )
            imported |= {name.partition(".")[0] for name in names}
    providers, foreign = packages_distributions(), imported - sys.stdlib_module_names - set(code_version.PACKAGES)
    assert {name for name in foreign if not declared & set(map(normal, providers[name]))} == set()


@pytest.mark.parametrize(("failures", "status"), [(1, 0), (99, 1)])
def test_an_outage_during_estimation_is_retried_and_never_stored(tmp_path, home, monkeypatch, failures, status):
    class BackendsOwnError(Exception):
        pass

    def failing(filesystem, *arguments, **options):
        frame, callers = sys._getframe(), []
        while frame := frame.f_back:
            callers.append(frame.f_code.co_name)
        if "estimate_split" in callers and next(outages, None):
            raise BackendsOwnError
        return working(filesystem, *arguments, **options)

    outages, working = iter([True] * failures), fsspec.get_filesystem_class("memory").open
    table = patients().assign(site=[row % 40 for row in range(240)])
    study = write_study(tmp_path, table=table, cluster="site", storage=f"memory://user:SECRET@{time.time_ns()}")
    with monkeypatch.context() as outage:
        outage.setattr(fsspec.get_filesystem_class("memory"), "open", failing)
        outage.setattr(stages, "RETRY_DELAYS", (0, 0))
        first = run_direct(study, home)
    assert first.status == status and "Trying estimate again" in first.stderr and "SECRET" not in first.stderr
    second = run_direct(study, home)
    assert (second.status, second.report["version"]) == (0, 1)
