import json
import shutil
from pathlib import Path

import duckdb
import numpy as np
import pytest
from scipy import stats

from sslr.simulation.designs import DESIGNS
from tasks.commands.simulate import runner
from tests.harness.processes import BIN, run
from tests.harness.studies import patients, sslr, write_study

pytestmark = pytest.mark.slow

SMALL = ("--designs", "4", "--labeled", 40, "--unlabeled", 60, "--estimators", "auto,lasso")


def simulate(home, *options):
    return sslr("simulate", *options, "--home", home, "--direct", "--json")


def query(home, sql):
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as db:
        return db.execute(sql).fetchall()


def numbers(report):
    return [row[name]["value"] for row in report["results"] for name in ("bias", "rmse")]


def test_the_summary_is_that_of_the_stored_repetitions(tmp_path):
    auto, lasso = simulate(tmp_path, *SMALL, "--repetitions", 12).report["results"]
    sql = "SELECT estimate, std_error, degrees_of_freedom FROM simulation_repetitions WHERE estimator = 'auto'"
    estimates, std_errors, dof = np.array(query(tmp_path, sql)).T
    errors, half_widths = estimates - DESIGNS["4"].theta, stats.t.ppf(0.975, dof) * std_errors
    assert len(set(estimates)) == 12
    assert auto["bias"] == pytest.approx({"value": errors.mean(), "error": stats.sem(errors)})
    assert auto["rmse"]["value"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert auto["length"]["value"] == pytest.approx(2 * half_widths.mean())
    assert auto["coverage"]["value"] == pytest.approx(np.mean(abs(errors) <= half_widths))
    assert auto["power"]
    for point in auto["power"]:
        assert point["rejection"]["value"] == pytest.approx(np.mean(abs(errors - point["shift"]) > half_widths))
    assert (lasso["coverage"], lasso["power"], lasso["verdict"]) == (None, [], "no interval")
    assert query(tmp_path, "SELECT bias FROM simulation_results WHERE estimator = 'auto'") == [(auto["bias"]["value"],)]


def test_an_interrupted_run_resumes_and_more_repetitions_extend_it(tmp_path, monkeypatch):
    from_scratch = simulate(tmp_path / "a", *SMALL, "--repetitions", 16).report
    home, real, calls = tmp_path / "b", runner.run_repetitions, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return real(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(runner, "run_repetitions", interrupted)
        assert simulate(home, *SMALL, "--repetitions", 12).status == 130
    assert query(home, "SELECT count(*) FROM simulation_versions") == [(0,)]
    resumed = simulate(home, *SMALL, "--repetitions", 12)
    assert "8 fits to run; 16 are stored" in resumed.stderr
    extended, again = (simulate(home, *SMALL, "--repetitions", 16) for _ in range(2))
    assert "8 fits to run; 24 are stored" in extended.stderr
    assert [finished.report["version"] for finished in (resumed, extended, again)] == [1, 2, 2]
    assert numbers(extended.report) == numbers(from_scratch)


def test_failed_repetitions_are_counted_and_shown(tmp_path):
    finished = simulate(tmp_path, *SMALL, "--estimators", "ss-proj", "--repetitions", 3)
    row = finished.report["results"][-1]
    assert finished.status == 3
    assert (row["repetitions"], row["failed"], row["verdict"], row["bias"]) == (3, 3, "often fails", None)
    assert "as many controls as rows" in Path(finished.report["report"]).read_text()


def test_a_test_without_an_estimate_gets_a_power_curve(tmp_path):
    [row] = simulate(tmp_path, "--designs", "4", "--estimators", "zb", "--repetitions", 10).report["results"]
    rates = [point["rejection"]["value"] for point in row["power"]]
    assert row["bias"] is None
    assert rates[0] <= 0.3
    assert rates[-1] >= 0.7


def test_own_records_expose_an_estimator_that_cannot_be_trusted(tmp_path):
    rng = np.random.default_rng(0)
    table = patients(labeled=100, rows=1200)
    weak = rng.standard_normal((1200, 150)).round(4)
    table = table.join(type(table)(weak).add_prefix("c")).assign(
        dose=0.08 * weak.sum(axis=1) + rng.standard_normal(1200)
    )
    study = write_study(tmp_path, table=table, estimators=["auto", "dr"])
    rows = simulate(tmp_path / "home", study, "--repetitions", 100).report["results"]
    verdicts = {(row["design"], row["estimator"]): row["verdict"] for row in rows}
    labeled = table.dropna()
    assert rows[0]["theta"] == pytest.approx(0.3 * labeled.score.std() / labeled.dose.std())
    assert verdicts["sparse outcome", "auto"] == verdicts["dense outcome", "auto"] == "holds"
    assert verdicts["dense outcome", "dr"] == "misses too often"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--designs", "9"], "Unknown design"),
        (["--estimators", "ss_sr"], "Did you mean 'ss-sr'"),
        (["--labeled", "5"], "labeled"),
        (["--paper", "--designs", "1"], "Leave those out"),
    ],
)
def test_bad_options_are_bad_input(tmp_path, options, cause):
    finished = simulate(tmp_path, *options)
    assert finished.status == 2
    assert cause in finished.stderr


def test_the_flow_on_dask_gives_the_same_numbers(tmp_path, prefect_folder):
    expected = simulate(tmp_path / "a", *SMALL, "--repetitions", 10).report
    shutil.copytree(prefect_folder, tmp_path / "b/prefect")
    finished = run(BIN / "sslr", "simulate", *SMALL, "--repetitions", 10, "--home", tmp_path / "b", "--json")
    assert finished.status == 0, finished.stderr
    assert numbers(json.loads(finished.stdout)) == pytest.approx(numbers(expected), rel=1e-8)
