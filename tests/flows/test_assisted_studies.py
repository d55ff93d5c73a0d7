"""Surrogates and unequal sampling, from the study file to the report."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import sslr as library
import tasks.moments.stage
from tests.harness.processes import ROOT
from tests.harness.studies import assert_same_numbers, reviewed, run_direct, sslr, write_review
from tests.sslr.draws import least_squares

pytestmark = pytest.mark.slow

CONTROLS = ["w1", "w2", "w3", "w4"]


@pytest.fixture
def home(tmp_path):
    return tmp_path / "home"


def in_memory(table, **options):
    return library.fit(table.event, table.drug, table[CONTROLS], surrogates=table.flag, **options)


def test_a_study_gives_the_librarys_numbers_and_says_how(tmp_path, home):
    table, truth = reviewed(charts=(500, 300))
    report = run_direct(write_review(tmp_path, table, id=None, exclude=["patient"], estimators=None), home).report
    [row], expected = report["results"], in_memory(table, strata=table.flag)
    assert (row["estimator"], report["cohort"]["controls"], report["labeled_only"]) == ("ss-assisted", 4, [])
    assert (row["ci_low"], row["ci_high"]) == pytest.approx(expected.conf_int(), rel=1e-7)
    assert row["ci_low"] < least_squares(truth, table.drug, table[CONTROLS]) < row["ci_high"]
    assert [text.partition(": ")[2] for text in report["warnings"]] == [
        "they assume that the charts were drawn at random."
    ]
    assert report["review"]["strata"] == [
        {"name": f"flag = {value}", "patients": (table.flag == value).sum(), "labeled": count}
        for value, count in enumerate((500, 300))
    ]

    alone, charts, both = report["contributions"]
    assert alone["estimate"] == pytest.approx(least_squares(table.flag, table.drug, table[CONTROLS]))
    without = library.fit(table.event, table.drug, table[CONTROLS], strata=table.flag)
    assert (charts["ci_low"], charts["ci_high"]) == pytest.approx(without.conf_int(), rel=1e-7)
    assert both["worth"] == pytest.approx(
        800 * (np.ptp(without.conf_int()) / np.ptp(expected.conf_int())) ** 2, rel=0.05
    )

    table["weight"] = 1 / table.event.notna().groupby(table.flag).transform("mean")
    cells = table[table.drug == 0].groupby(["event", "flag"]).weight.sum()
    unexposed = next(row for row in report["agreement"] if row["group"] == "unexposed")
    shares = [cells[1, 1] / cells[1].sum(), cells[0, 0] / cells[0].sum(), cells[1, 1] / cells[:, 1].sum()]
    assert [unexposed[name] for name in ("sensitivity", "specificity", "ppv")] == pytest.approx(shares, abs=5e-4)
    assert max(abs(row["smd"]) for row in report["balance"]) < 0.15
    page = Path(report["report"]).read_text()
    assert "within 2 strata of flag" in page and "Sensitivity" in page and "did the work of about" in page


def test_a_probability_column_is_used_and_is_no_control(tmp_path, home):
    table, _ = reviewed()
    table["chance"] = table.event.notna().groupby(table.flag).transform("mean")
    study = write_review(tmp_path, table, id=None, exclude=["patient"], sampling={"probability": "chance"})
    report = run_direct(study, home).report
    assert report["results"][0]["estimate"] == pytest.approx(in_memory(table, probabilities=table.chance).estimate)
    assert (report["cohort"]["controls"], report["warnings"]) == (4, [])


def test_each_subgroup_stands_on_its_own_patients(tmp_path, home):
    table, _ = reviewed(rows=4000)
    table["arm"] = np.where(np.arange(4000) % 2, "a", "b")
    # Borrowing arm b's surrogate would pull arm a's answer towards it.
    table.loc[table.arm == "b", "drug"] = 1 - table.drug
    table["chance"] = table.event.notna().groupby(table.flag).transform("mean")
    report = run_direct(write_review(tmp_path, table, subgroups="arm", sampling={"probability": "chance"}), home).report
    for row, sizes, (_, part) in zip(report["results"], report["subgroups"], table.groupby("arm"), strict=True):
        expected = in_memory(part, probabilities=part.chance)
        assert row["estimate"] == pytest.approx(expected.estimate, abs=0.4 * expected.std_error)
        assert sizes["labeled"] + sizes["unlabeled"] == 2000
        assert row["simultaneous_ci_low"] < row["ci_low"] < row["ci_high"] < row["simultaneous_ci_high"]


def test_new_labels_need_no_pass_and_workers_change_nothing(tmp_path, home, monkeypatch):
    def study(charts):
        table = reviewed(charts=charts)[0].assign(arm=np.arange(3000) % 2, site=np.arange(3000) % 41)
        return write_review(tmp_path, table, subgroups="arm", cluster="site", exposure=["drug", "w4"], repeats=2)

    run_direct(study((100, 100)), home)
    on_workers = run_direct(study((150, 150)), tmp_path / "other", "--workers", 1).report
    monkeypatch.delattr(tasks.moments.stage, "reduce_shards")
    again = run_direct(study((150, 150)), home).report
    assert again["version"] == 2 and len(again["results"]) == 4
    assert_same_numbers(again, on_workers)


def test_masking_planning_and_simulation_follow_the_design(tmp_path, home):
    study = write_review(tmp_path, reviewed(charts=(300, 300))[0], masking={"keep": [0.5, 1], "repetitions": 20})
    report = run_direct(study, home).report
    (half, whole), [row] = report["masking"], report["results"]
    width = row["ci_high"] - row["ci_low"]
    assert half["failed"] == 0 and abs(half["bias"]) < 0.7 * half["rmse"]
    assert 1.25 < half["length"] / width < 1.6 and whole["length"] == pytest.approx(width, rel=0.03)

    [forecast] = sslr("plan", study, "--home", home, "--json", "--width", 0.8 * width).report["forecasts"]
    table = reviewed(charts=(600, 600))[0]
    doubled = next(each["width"] for each in forecast["more_labels"] if each["labeled"] == 1200)
    assert doubled == pytest.approx(np.ptp(in_memory(table, strata=table.flag).conf_int()), rel=0.15)
    assert 600 < forecast["labels_needed"] < 1400

    results = sslr("simulate", study, "--home", home, "--json", "--direct", "--repetitions", 100).report["results"]
    assert results
    for result in results:
        assert (result["estimator"], result["verdict"], result["failed"]) == ("auto", "holds", 0)
        assert result["length"]["value"] / 3.92 == pytest.approx(result["rmse"]["value"], rel=0.25)


def with_events(tmp_path, **settings):
    table, _ = reviewed()
    rows = [(patient, "2020-06-01", "I50") for patient in table.patient[table.flag == 1]]
    rows += [(patient, "2020-06-01", "J45") for patient in table.patient[table.w1 * table.w2 > 1]]
    pd.DataFrame(rows, columns=["patient", "date", "code"]).to_csv(tmp_path / "dx.csv", index=False)
    tables = {"patients": "review.csv", "events": {"dx": {"path": "dx.csv", "windows": [365]}}}
    return write_review(
        tmp_path, table, data=None, tables=tables, index_date="2021-01-01", exclude=["flag"], **settings
    )


def test_the_codes_of_a_surrogate_make_no_controls_and_an_undeclared_code_is_noticed(tmp_path, home):
    derived = {"coded": {"events": "dx", "codes": ["I50"], "take": "presence"}}
    declared = run_direct(with_events(tmp_path, derived=derived, surrogates=["coded"]), home).report
    assert (declared["cohort"]["controls"], declared["warnings"]) == (5, [])
    [warning] = run_direct(with_events(tmp_path, surrogates=None), home).report["warnings"]
    assert "'dx: I50 (365 days)' predicts the outcome so well" in warning and "`surrogates`" in warning


def checked(tmp_path, table=None, **settings):
    return sslr("check", write_review(tmp_path, table, **settings), "--home", tmp_path / "home")


def flat(finished):
    assert finished.status == 0, finished.stderr
    return " ".join(finished.stdout.split())


def test_what_was_not_declared_is_noticed(tmp_path):
    silent = {"surrogates": None, "sampling": None}
    said = flat(checked(tmp_path, **silent))
    assert "The control 'flag' predicts the outcome so well" in said and "{strata: [flag]}" in said
    assert "predicts the outcome" not in flat(checked(tmp_path, include=["flag"], **silent))
    assert "Being labeled depends on 'flag'" in flat(checked(tmp_path, exclude=["flag"], **silent))
    assert "Being labeled depends on 'flag'" in flat(checked(tmp_path, controls=CONTROLS, **silent))
    assert "depends on 'flag' beyond what" in flat(checked(tmp_path, sampling={"strata": ["drug"]}))
    table = reviewed()[0]
    table = table.assign(reviewed=table.event.notna() * 1, reviewer=table.event * 0 + 3, note="a; b", half=0.05)
    assert "Warnings" not in flat(checked(tmp_path, table, exclude=["review*", "note", "half"]))
    assert "do not add up" in flat(checked(tmp_path, table, sampling={"probability": "half"}))


REFUSED = [
    ({"sampling": {"strata": ["rare"]}}, r"'rare': patients in a stratum with fewer than 2 labels \(\d+ rows: .*merge"),
    ({"sampling": {"strata": ["w1"]}}, "strata need columns with few values"),
    (
        {"sampling": {"probability": "flag"}},
        r"'flag': probabilities that are not above 0 and at most 1 \(.*not a weight",
    ),
    ({"sampling": {"strata": ["event"]}}, "cannot come from the outcome"),
    ({"sampling": {"strata": ["flag"], "probability": "flag"}}, "exactly one of"),
    ({"sampling": {"stratum": ["flag"]}}, "sampling.stratum: unknown key. Did you mean 'strata'"),
    ({"sampling": "stratified"}, "sampling: write random"),
    ({"include": ["flag"]}, "cannot be a control, since it is a surrogate"),
    ({"surrogates": ["late"]}, "recorded for labeled patients only"),
    ({"surrogates": ["flagg"]}, "Did you mean 'flag'"),
    ({"surrogates": ["drug"]}, "must be different columns"),
]


@pytest.mark.parametrize(("settings", "message"), REFUSED)
def test_a_bad_design_is_refused_with_its_remedy(tmp_path, settings, message):
    table = reviewed()[0]
    finished = checked(
        tmp_path, table.assign(rare=table.event.isna() & (table.w1 > 2), late=table.event + table.w1), **settings
    )
    assert finished.status == 2 and re.search(message, finished.stderr), finished.stderr


def test_small_counts_behind_the_agreement_and_the_strata_are_hidden(tmp_path, home):
    table, _ = reviewed()
    missed = table.index[(table.drug == 1) & (table.flag == 0) & table.event.notna()]
    table.loc[missed, "event"] = 1.0 * (np.arange(len(missed)) < 2)
    table["site"] = np.where(table.index.isin([*missed[:3], *table.index[table.event.isna()][:40]]), "x", "y")
    table.loc[table.flag == 1, "site"] = "y"
    report = run_direct(write_review(tmp_path, table, sampling={"strata": ["flag", "site"]}), home).report
    exposed, unexposed = report["agreement"]
    assert (
        (exposed["sensitivity"], exposed["ppv"]) == (None, None) and exposed["specificity"] and unexposed["sensitivity"]
    )
    assert [stratum["labeled"] for stratum in report["review"]["strata"]] == [None] * 3


def test_init_takes_and_suggests_surrogates_and_strata(tmp_path, home):
    write_review(tmp_path)
    command = ("init", tmp_path / "review.csv", "--outcome", "event", "--exposure", "drug", "--home", home)
    suggested = sslr(*command, "-o", tmp_path / "first.yaml")
    assert "flag may be a surrogate" in suggested.stderr
    assert "# surrogates: [flag]\n" in (text := (tmp_path / "first.yaml").read_text())
    assert "# sampling: {strata: [flag]}\n" in text
    given = sslr(*command, "--surrogate", "flag", "--strata", "flag", "-o", tmp_path / "second.yaml")
    study = yaml.safe_load((tmp_path / "second.yaml").read_text())
    assert (study["surrogates"], study["sampling"]) == (["flag"], {"strata": ["flag"]}) and " may " not in given.stderr
    assert "Warnings" not in flat(sslr("check", tmp_path / "second.yaml", "--home", home))


def test_the_demo_covers_what_all_labels_give(tmp_path, home):
    study = yaml.safe_load((ROOT / "data/nhanes.yaml").read_text()) | {"estimators": ["auto"], "repeats": 3}

    def run(labels):
        tables = {"patients": str(ROOT / "data/nhanes.csv"), "labels": str(ROOT / "data" / labels)}
        (tmp_path / "nhanes.yaml").write_text(json.dumps(study | {"tables": tables}))
        return run_direct(tmp_path / "nhanes.yaml", home).report

    few, everyone = run("nhanes_labels.csv"), run("nhanes_all_labels.csv")["results"][0]["estimate"]
    assert f"{everyone:.2f} kg" in (ROOT / "data/nhanes.yaml").read_text()
    assert few["results"][0]["ci_low"] < everyone < few["results"][0]["ci_high"]
    assert few["warnings"] == [] and few["contributions"][-1]["worth"] >= 1500
