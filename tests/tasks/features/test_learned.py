"""`adjust: flexible` from files to the report, and the check that asks for it."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

from tasks.features.overlap import public_shares
from tests.harness.studies import assert_same_numbers, run_direct, sslr, write_study

ROWS, THETA = 3_000, 0.3


def cohort(labeled=400, in_outcome=1.0):
    random = np.random.default_rng(0)
    age, egfr, noise = random.standard_normal((3, ROWS))
    bend = 1.5 * np.abs(age) - 1.2 + 0.8 * egfr * noise
    dose = 1 * (random.random(ROWS) < expit(-0.3 + 0.4 * egfr + 1.2 * bend))
    score = THETA * dose + 0.5 * egfr + in_outcome * bend + random.standard_normal(ROWS)
    table = {"patient": [f"p{row}" for row in range(ROWS)], "age": 60 + 12 * age, "egfr": 80 + 15 * egfr}
    table |= {"noise": noise, "sex": random.choice(["f", "m"], ROWS), "dose": dose}
    table |= {"guess": score + random.normal(0, 0.5, ROWS), "score": np.where(np.arange(ROWS) < labeled, score, np.nan)}
    return pd.DataFrame(table).round(5)


def write(folder, table=None, **settings):
    keys = {"adjust": "flexible", "surrogates": ["guess"]} | settings
    return write_study(folder, table=cohort() if table is None else table, **keys)


@pytest.fixture(scope="module")
def flexible(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flexible")
    return folder, run_direct(write(folder), folder / "home").report


def bends_check(report):
    [check] = [each for each in report["diagnostics"] if each["name"] == "bends"]
    return check


def test_it_covers_where_the_linear_study_is_wrong_and_is_told_so(flexible, tmp_path):
    _, report = flexible
    linear = run_direct(write(tmp_path, adjust=None), tmp_path / "home").report
    assert report["results"][0]["ci_low"] < THETA < report["results"][0]["ci_high"] < linear["results"][0]["ci_low"]
    assert_same_numbers(report | {"results": report["linear"]}, linear)
    assert bends_check(linear)["fired"] and "would lower" in bends_check(linear)["message"]
    assert any("`adjust: flexible`" in warning for warning in linear["warnings"]) and not report["warnings"]
    moved = (linear["results"][0]["estimate"] - report["results"][0]["estimate"]) / linear["results"][0]["std_error"]
    assert bends_check(linear)["value"] == pytest.approx(moved, rel=0.3)
    assert linear["learned"] is None and linear["linear"] == []


def test_the_check_is_quiet_where_only_the_exposure_bends(tmp_path):
    report = run_direct(write(tmp_path, cohort(in_outcome=0), adjust=None), tmp_path / "home").report
    assert not bends_check(report)["fired"] and bends_check(report)["value"] < 1


def test_the_report_names_what_bent_and_gives_no_cut_away(flexible):
    folder, report = flexible
    bends = {(bend["shape"], *bend["of"]) for bend in report["learned"]["bends"]}
    assert {("curve", "age"), ("product", "egfr", "noise")} <= bends
    assert not any(name.startswith("sex") for bend in bends for name in bend)
    page = Path(report["report"]).read_text()
    assert "a curve in age" in page and "Overlap in dose" in page and "Adjusted along straight lines only" in page
    assert "further controls" in report["methods"]
    # No table has a row for a learned control, whose mean would tell where it is cut.
    assert not re.search(r"learned \d", page + json.dumps(report))
    [overlap] = report["learned"]["overlap"]
    exposed, unexposed = (np.arange(10) @ overlap[group] for group in ("exposed", "unexposed"))
    assert sum(overlap["exposed"]) == pytest.approx(1, abs=0.01) and exposed > unexposed + 1.5

    linear = run_direct(write(folder / "linear", adjust=None), folder / "linear/home").report
    for table in ("table_one", "balance"):
        pd.testing.assert_frame_equal(pd.DataFrame(report[table]), pd.DataFrame(linear[table]), rtol=1e-8)


def test_a_small_bin_is_pooled_with_the_nearest():
    bins = np.repeat([0, 1, 2, 7, 9], [2, 48, 40, 3, 7])
    assert public_shares(bins, 5) == [0, 0.5, 0.4, 0, 0, 0, 0, 0, 0, 0.1]


def test_new_labels_do_not_repeat_the_learning_and_export_has_the_same_controls(flexible, monkeypatch):
    folder, first = flexible
    monkeypatch.setattr("tasks.features.learned.learn", None)
    study = write(folder / "all", cohort(labeled=ROWS))
    report = run_direct(study, folder / "home").report
    assert report["learned"] == first["learned"]

    assert sslr("export", study, "-o", folder / "all.parquet", "--home", folder / "home").status == 0
    table = pd.read_parquet(folder / "all.parquet")
    controls = table.drop(columns=["patient", "score", "guess"])
    assert sum(name.startswith("learned ") for name in controls) == report["learned"]["controls"]
    expected = sm.OLS(table.score, sm.add_constant(controls)).fit().params["dose"]
    assert report["results"][0]["estimate"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_neither_the_workers_nor_the_shards_nor_the_order_of_rows_matter(flexible, tmp_path, monkeypatch):
    monkeypatch.setattr("tasks.ingest.stage.WORTH_WORKERS_BYTES", 0)
    monkeypatch.setattr("tasks.storage.shards.writing.SHARD_ROWS", 700)
    study = write(tmp_path, cohort().sample(frac=1, random_state=0))
    report = run_direct(study, tmp_path / "home", "--workers", 2).report
    assert_same_numbers(report, flexible[1])
    assert report["learned"] == flexible[1]["learned"]


def test_with_about_as_many_controls_as_patients_it_adds_nothing_and_says_so(tmp_path):
    random = np.random.default_rng(1)
    wide = pd.DataFrame(random.standard_normal((250, 200)).round(3)).add_prefix("w")
    table = pd.concat([cohort(labeled=100).head(250), wide], axis=1)
    report = run_direct(write(tmp_path, table), tmp_path / "home").report
    assert report["learned"]["controls"] == 0 and {"kind": "few-patients", "subject": ""} in report["notices"]
    assert_same_numbers(report, run_direct(write(tmp_path, table, adjust=None), tmp_path / "home").report)


@pytest.mark.slow
def test_a_planted_bend_breaks_the_linear_study_and_not_the_flexible_one(flexible, tmp_path):
    def coverage(study, *options):
        arguments = ("--direct", "--json", "--repetitions", 30, "--home", flexible[0] / "home", *options)
        rows = sslr("simulate", study, *arguments).report["results"]
        return {row["design"]: row["coverage"]["value"] for row in rows}

    linear = coverage(write(tmp_path, adjust=None), "--bends")
    assert linear["bent outcome"] < 0.3 < 0.75 < linear["sparse outcome"]
    assert min(coverage(write(tmp_path)).values()) > 0.75
    assert "Name a study" in sslr("simulate", "--bends", "--direct").stderr
