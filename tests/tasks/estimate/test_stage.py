"""The estimation stages, through `sslr run --direct`, against `sslr.fit` and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.multitest import multipletests

import sslr
from tests.harness.studies import assert_same_numbers, patients, run_direct, write_study

CONTROLS = ["w1", "w2", "w3", "w4"]


def run(folder, table=None, **settings):
    return run_direct(write_study(folder, table=table, **settings), folder / "home")


@pytest.mark.slow
def test_every_estimator_gives_what_the_library_gives(tmp_path):
    table, methods = patients(), [name for name in sslr.METHODS if name != "ss-proj"]
    report = run(tmp_path, table.drop(columns="patient"), id=None, estimators=methods, repeats=2, seed=5).report
    assert [row["requested"] for row in report["results"]] == methods
    for row in report["results"]:
        fit = sslr.fit(table.score, table.dose, table[CONTROLS], row["requested"], seed=5, repeats=2)
        expected = [fit.estimate, fit.std_error, fit.p_value, *(fit.conf_int() or [None, None])]
        found = [row[name] for name in ("estimate", "std_error", "p_value", "ci_low", "ci_high")]
        np.testing.assert_allclose(np.array(found, float), np.array(expected, float), 1e-7, err_msg=row["requested"])


@pytest.mark.slow
def test_row_order_and_workers_do_not_matter(tmp_path):
    settings = {"estimators": ["auto", "ss-sr", "ss-sr-modified", "ss-dfa", "dr"], "repeats": 6}
    expected = run(tmp_path / "a", **settings).report
    shuffled = write_study(tmp_path / "b", table=patients().sample(frac=1, random_state=0), **settings)
    assert_same_numbers(run_direct(shuffled, tmp_path / "b/home", "--workers", 2).report, expected)


def test_a_timestamp_survives_the_subtraction_of_the_labeled_rows(tmp_path):
    table = patients(labeled=230)
    moved = run(tmp_path / "a", table.assign(w1=table.w1 + 1e9, w2=table.w2 * 1e-9)).report["results"][0]
    plain = run(tmp_path / "b", table).report["results"][0]
    assert [moved["estimate"], moved["std_error"]] == pytest.approx([plain["estimate"], plain["std_error"]], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("adjusted", [True, False])
def test_several_and_categorical_exposures_with_all_labels_are_least_squares(tmp_path, adjusted):
    table = patients(labeled=240).assign(ward=np.tile(["a", "b", "c"], 80))
    table["score"] += 0.8 * (table.ward == "c")
    rows = run(tmp_path, table, exposure=["dose", "ward"], adjust_for_other_exposures=adjusted).report["results"]

    def coefficients(terms):
        return smf.ols(f"score ~ {' + '.join([*terms, *CONTROLS])}", table).fit().params

    by_dose, by_ward = (coefficients(["dose", "ward"] if adjusted else [name]) for name in ("dose", "ward"))
    assert [row["estimate"] for row in rows] == pytest.approx(
        [by_dose.dose, by_ward["ward[T.b]"], by_ward["ward[T.c]"]]
    )
    assert [len(row["adjusted_for"]) for row in rows] == ([2, 2, 2] if adjusted else [0, 1, 1])
    p_values = [row["p_value"] for row in rows]
    assert [row["p_holm"] for row in rows] == pytest.approx(multipletests(p_values, method="holm")[1])
    assert [row["p_bh"] for row in rows] == pytest.approx(multipletests(p_values, method="fdr_bh")[1])
    for row in rows:
        assert 1.2 < (row["simultaneous_ci_high"] - row["estimate"]) / (row["ci_high"] - row["estimate"]) < 1.25


def test_a_subgroup_has_the_other_levels_as_unlabeled_rows(tmp_path):
    table = patients(labeled=240).drop(columns="patient").assign(arm=np.tile(["a", "b", "c"], 80))
    rows = run(tmp_path, table, id=None, subgroups="arm").report["results"]
    assert [row["subgroup"] for row in rows] == ["a", "b", "c"]
    for row in rows:
        outcome = table.score.where(table.arm == row["subgroup"])
        assert row["estimate"] == pytest.approx(sslr.fit(outcome, table.dose, table[CONTROLS]).estimate)


def test_a_subgroup_that_is_too_small_fails_alone(tmp_path):
    finished = run(tmp_path, patients().assign(arm=["a"] * 10 + ["b"] * 230), subgroups="arm")
    small, large = finished.report["results"]
    assert finished.status == 3
    assert "too few labeled" in small["error"]
    assert large["ci_low"] < 0.5 < large["ci_high"]


def test_the_standardised_coefficient_is_that_of_standardised_columns(tmp_path):
    table = patients()
    row, labeled = run(tmp_path, table).report["results"][0], table.dropna()
    assert row["standardised_estimate"] == pytest.approx(row["estimate"] * labeled.dose.std() / labeled.score.std())


@pytest.mark.slow
def test_masking_compares_fewer_labels_with_all_of_them(tmp_path):
    report = run(tmp_path, patients(labeled=240), masking={"keep": ["1/4", 120, 1], "repetitions": 30}).report
    quarter, half, whole = report["masking"]
    assert [row["labeled"] for row in report["masking"]] == [60, 120, 240]
    assert quarter["reference"] == report["results"][0]["estimate"]
    assert quarter["rmse"] > half["rmse"] > 1e-3 > 1e-9 > whole["rmse"]
    assert quarter["length"] / whole["length"] == pytest.approx(2, rel=0.2)
    refused = run(tmp_path / "b", masking={"keep": 500})
    assert refused.status == 2
    assert "masking cannot keep 500" in refused.stderr


def test_clusters_widen_the_interval_of_repeated_rows_and_leave_out_dfa(tmp_path):
    once = patients()
    repeated = pd.concat([once] * 4, ignore_index=True)
    report = run(tmp_path / "a", repeated, id=None, cluster="patient", estimators=None).report
    single = run(tmp_path / "b", once).report["results"][0]
    assert [row["requested"] for row in report["results"]] == ["auto", "ss-sr", "ss-dr", "sr", "dr"]
    assert any("no cluster-robust form" in warning for warning in report["warnings"])
    assert report["results"][0]["std_error"] == pytest.approx(single["std_error"], rel=0.1)


def test_a_different_exposure_model_is_reported_with_the_supervised_result(tmp_path):
    table = patients(labeled=150, rows=600)
    table.loc[150:, "dose"] += table.w2[150:]
    report = run(tmp_path, table).report
    assert "exposure_shift" in [item["name"] for item in report["diagnostics"] if item["fired"]]
    labeled = table.dropna()
    assert report["labeled_only"][0]["estimate"] == pytest.approx(
        sslr.fit(labeled.score, labeled.dose, labeled[CONTROLS]).estimate
    )


def test_balance_and_the_risk_difference(tmp_path):
    table = patients()
    table["score"] = (table.score > 0).astype(float).where(table.score.notna())
    report = run(tmp_path, table).report
    labeled, unlabeled = table.w3[:80], table.w3[80:]
    expected = (labeled.mean() - unlabeled.mean()) / np.sqrt((labeled.var(ddof=0) + unlabeled.var(ddof=0)) / 2)
    assert report["measure"] == "risk difference"
    assert next(row["smd"] for row in report["balance"] if row["feature"] == "w3") == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda table: table.assign(dose=table.w1 - table.w2), "determine the exposure"),
        (lambda table: table.assign(score=table.score.where(table.index < 10)), "too few"),
    ],
)
def test_rows_that_no_estimator_can_use_are_bad_input(tmp_path, change, cause):
    finished = run(tmp_path, change(patients()))
    assert finished.status == 2
    assert cause in finished.stderr
