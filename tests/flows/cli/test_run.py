"""`sslr run --direct`, which runs the same stages as the flow."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import tasks.ingest.stage
import tasks.moments.stage
from tasks.code_version import source_digest
from tests.harness.processes import ROOT, run
from tests.harness.studies import assert_same_numbers, patients, run_direct, sslr, write_study

STAGES = ["fingerprint", "ingest", "validate", "features", "cohorts", "moments", "estimate", "report"]
LOADED = (
    "import sys; from flows.cli import main\ntry: main(sys.argv[1:])\nfinally: print(*sys.modules, file=sys.stderr)"
)


@pytest.fixture
def home(tmp_path):
    return tmp_path / "home"


def cached_bytes(home):
    return sum(file.stat().st_size for file in (home / "cache" / "data").rglob("*") if file.is_file())


def test_a_study_becomes_a_report(tmp_path, home):
    finished = run_direct(write_study(tmp_path), home)
    report = finished.report
    [row] = report["results"]
    assert (finished.status, report["study"], report["version"], report["new_version"]) == (0, "tiny", 1, True)
    assert report["cohort"] == {"labeled": 80, "unlabeled": 160, "controls": 4}
    assert (row["estimator"], row["exposure"]) == ("ss-proj", "dose")
    assert 0.1 < row["ci_low"] < 0.5 < row["ci_high"] < 0.9
    assert list(report["timings"]) == STAGES
    assert all(f"Stage: {stage}" in finished.stderr for stage in STAGES)
    stored = json.loads(Path(report["report"]).with_name("report.json").read_text())
    assert stored["results"] == report["results"]
    assert {"numpy", "duckdb", "sslr"} <= set(stored["provenance"]["packages"])
    assert stored["provenance"]["settings"]["repeats"] == 1
    assert "timings" not in stored


def test_the_terminal_shows_the_answer_a_table_and_the_path(tmp_path, home):
    text = sslr("run", write_study(tmp_path), "--home", home, "--direct").stdout
    assert "Each additional unit of dose is associated with" in text
    assert "95% interval" in text and "ss-proj (auto)" in text
    assert text.rstrip().endswith(str(home / "reports/tiny/v0001/report.html"))


def test_an_unchanged_rerun_does_no_work(tmp_path, home):
    first = run_direct(write_study(tmp_path), home).report
    again = run_direct(write_study(tmp_path), home).report
    assert (again["version"], again["new_version"], list(again["timings"])) == (1, False, ["fingerprint"])
    assert again["results"] == first["results"]


@pytest.mark.slow
def test_changed_data_or_settings_make_a_version_and_leave_the_old_one(tmp_path, home):
    page = Path(run_direct(write_study(tmp_path), home).report["report"])
    before = page.read_bytes()
    assert run_direct(write_study(tmp_path, table=patients(seed=1)), home).report["version"] == 2
    assert run_direct(write_study(tmp_path, seed=5), home).report["version"] == 3
    assert run_direct(write_study(tmp_path), home).report["version"] == 1
    assert page.read_bytes() == before


@pytest.mark.slow
def test_changed_estimator_code_makes_a_version(tmp_path, home):
    study, copy = write_study(tmp_path), tmp_path / "copy"
    run_direct(study, home)
    for package in ("flows", "tasks", "schemas", "sslr"):
        shutil.copytree(ROOT / package, copy / package)
    before = source_digest(["sslr"], copy)
    with (copy / "sslr" / "errors.py").open("a") as source:
        source.write("CHANGED = True\n")
    assert source_digest(["sslr"], copy) != before == source_digest(["sslr"])
    command = (sys.executable, "-c", LOADED, "run", study, "--home", home, "--direct", "--json")
    finished = run(*command, cwd=copy)
    assert finished.report["version"] == 2
    assert not {"prefect", "dask", "distributed"} & set(finished.stderr.split())


def test_help_imports_nothing_heavy():
    finished = run(sys.executable, "-c", LOADED, "--help")
    assert all(command in finished.stdout for command in ("run", "serve", "reports"))
    heavy = {"numpy", "scipy", "pandas", "pydantic", "duckdb", "jinja2", "prefect", "dask", "numba", "pyarrow"}
    assert "argparse" in finished.stderr.split()
    assert not heavy & set(finished.stderr.split())


def test_new_labels_reuse_the_moments_and_give_the_numbers_of_a_fresh_run(tmp_path, home, monkeypatch):
    run_direct(write_study(tmp_path), home)
    study = write_study(tmp_path, table=patients(labeled=120))
    fresh = run_direct(study, tmp_path / "fresh").report
    monkeypatch.delattr(tasks.moments.stage, "reduce_shards")
    updated = run_direct(study, home).report
    assert (updated["version"], updated["cohort"]["labeled"]) == (2, 120)
    assert_same_numbers(updated, fresh)


@pytest.mark.slow
def test_intermediate_files_are_pruned_and_reports_are_not(tmp_path, home):
    sizes = []
    for seed in range(5):
        run_direct(write_study(tmp_path, table=patients(seed=seed)), home)
        sizes.append(cached_bytes(home))
    assert sizes[-1] < 1.5 * sizes[0]
    assert len(list(home.glob("reports/tiny/v*/report.html"))) == 5


def test_a_failed_estimator_is_shown_and_sets_the_status(tmp_path, home):
    table = patients().assign(site=np.arange(240) % 40)
    study = write_study(tmp_path, table=table, cluster="site", estimators=["auto", "ss-dfa"])
    finished = run_direct(study, home)
    good, failed = finished.report["results"]
    assert finished.status == 3
    assert good["ci_low"] < 0.5 < good["ci_high"]
    assert failed["estimate"] is None and "cluster" in failed["error"]
    assert "Failed." in Path(finished.report["report"]).read_text()
    again = sslr("run", study, "--home", home, "--direct")
    assert again.status == 3 and "ss-dfa failed" in again.stdout


def test_another_exposure_model_among_the_unlabeled_opens_the_answer(tmp_path, home):
    table = patients()
    table["dose"] -= 3 * table["w1"] * table["score"].isna()
    report = run_direct(write_study(tmp_path, table=table), home).report
    [sentence], [alone] = report["summary"], report["labeled_only"]
    assert sentence.startswith("The exposure model differs")
    assert f"from the labeled patients alone, the difference is {alone['estimate']:.2f}" in sentence
    assert sum("predict the exposure differently" in warning for warning in report["warnings"]) == 1


def test_a_small_cohort_is_in_no_output(tmp_path, home):
    study = write_study(tmp_path, table=patients(labeled=237))
    report = run_direct(study, home).report
    assert (report["cohort"]["unlabeled"], report["balance"]) == (None, [])
    assert {step["remaining"] for step in report["steps"]} == {None}
    assert "237 labeled and <5 unlabeled" in sslr("reports", "show", "tiny", "--home", home).stdout
    assert "240" not in sslr("reports", "export", "tiny", "--table", "steps", "--home", home).stdout
    assert "238 to 241" in Path(report["report"]).read_text()


@pytest.mark.parametrize(
    ("settings", "words"), [({"outcome": "scor"}, "scor"), ({"data": "gone.csv"}, "gone.csv"), ({"sed": 1}, "seed")]
)
def test_bad_input_is_status_2_with_a_plain_message_and_no_retry(tmp_path, home, settings, words):
    finished = run_direct(write_study(tmp_path, **settings), home)
    assert (finished.status, finished.stdout) == (2, "")
    assert words in finished.stderr.partition("error: ")[2]
    assert "Traceback" not in finished.stderr and "Trying" not in finished.stderr


@pytest.mark.parametrize(("failures", "status"), [(2, 0), (9, 1)])
def test_a_transient_error_is_retried_a_few_times(tmp_path, home, monkeypatch, failures, status):
    ingest, attempts = tasks.ingest.stage.ingest, []

    def unsteady(*arguments):
        attempts.append(1)
        if len(attempts) <= failures:
            raise ConnectionResetError
        return ingest(*arguments)

    monkeypatch.setattr(tasks.ingest.stage, "ingest", unsteady)
    monkeypatch.setattr("flows.runtime.stages.RETRY_DELAYS", (0, 0, 0))
    assert run_direct(write_study(tmp_path), home).status == status
    assert len(attempts) == min(failures + 1, 4)
