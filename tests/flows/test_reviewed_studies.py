"""Studies whose charts give the exposure or confounders, through every command."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import statsmodels.api as sm
import yaml

import sslr as library
from tests.harness.studies import assert_same_numbers, run_direct, sslr, write_study

pytestmark = pytest.mark.slow

ROWS, RISK_DIFFERENCE = 5_000, 0.1
STUDY = {
    "outcome": "stroke",
    "exposure": "smoker",
    "reviewed": ["smoker", "frail"],
    "surrogates": {"smoker": "smoker_coded", "frail": ["frail_score"]},
}


def everyone(seed=0):
    """Smoking is coded more eagerly after a stroke, and frailty confounds."""
    random = np.random.default_rng(seed)
    age, frail = random.integers(40, 90, ROWS), 1 * (random.random(ROWS) < 0.3)
    smoker = 1 * (random.random(ROWS) < 0.2 + 0.4 * frail)
    stroke = 1 * (random.random(ROWS) < 0.05 + RISK_DIFFERENCE * smoker + 0.2 * frail + 0.002 * (age - 40))
    found = np.where(smoker, np.where(stroke, 0.95, 0.6), np.where(stroke, 0.1, 0.02))
    columns = {
        "patient": [f"p{row}" for row in range(ROWS)],
        "age": age,
        "stroke": stroke,
        "smoker": smoker,
        "frail": frail,
    }
    coded = {
        "smoker_coded": 1 * (random.random(ROWS) < found),
        "frail_score": (frail + random.normal(0, 0.5, ROWS)).round(2),
    }
    return pd.DataFrame(columns | coded)


def case_cohort(table, hidden=("smoker", "frail")):
    """Every case, and a random eighth of all patients."""
    table = table.assign(subcohort=1 * (np.random.default_rng(1).random(ROWS) < 1 / 8))
    reviewed = (table.stroke == 1) | (table.subcohort == 1)
    return table.assign(**{name: table[name].where(reviewed) for name in hidden})


def write_case_cohort(folder, table=None, **keys):
    table = case_cohort(everyone()) if table is None else table
    return write_study(
        folder, "strokes", table, **STUDY | {"sampling": {"strata": "stroke"}, "exclude": "subcohort"} | keys
    )


def least_squares(table, *columns):
    return sm.OLS(table.stroke, sm.add_constant(table[list(columns)].astype(float))).fit(cov_type="HC1")


def test_a_case_cohort_study_gives_the_answer_of_all_charts_and_says_how(tmp_path):
    truth = everyone()
    report = run_direct(write_case_cohort(tmp_path), tmp_path / "home").report
    [result] = report["results"]
    assert result["estimator"] == "ss-reviewed" and report["warnings"] == []
    assert (
        abs(result["estimate"] - least_squares(truth, "smoker", "frail", "age").params.smoker) < 2 * result["std_error"]
    )
    assert (report["reviewed"], report["outcome_known_for"]) == (["smoker", "frail"], "everyone")
    assert report["controls"] == ["frail", "age"]
    assert "The outcome was known for all patients. From chart review, smoker and frail were known" in report["methods"]

    records, charts, both = report["contributions"]
    coded = least_squares(truth, "smoker_coded", "frail_score", "age")
    assert [row["source"] for row in (records, charts, both)] == ["records", "charts", "both"]
    assert records["estimate"] == pytest.approx(coded.params.smoker_coded) and records["ci_low"] > result["ci_high"]
    assert records["ci_high"] - records["ci_low"] == pytest.approx(3.92 * coded.bse.smoker_coded, rel=0.15)

    agreement = {(row["variable"], row["group"]): row for row in report["agreement"]}
    assert list(agreement) == [
        ("smoker", "cases"),
        ("smoker", "non-cases"),
        ("frail", "exposed"),
        ("frail", "unexposed"),
    ]
    cases = truth[(truth.stroke == 1) & (truth.smoker == 1)]
    assert agreement["smoker", "cases"]["sensitivity"] == round(cases.smoker_coded.mean(), 3)
    assert agreement["smoker", "non-cases"]["sensitivity"] == pytest.approx(0.6, abs=0.1)

    # By the coded exposure, 49% and 23% would be frail.
    rows = {row["feature"]: row for row in report["table_one"]}
    frail = truth.groupby("smoker").frail.mean()
    assert (rows["frail"]["unexposed_mean"], rows["frail"]["exposed_mean"]) == pytest.approx(tuple(frail), abs=0.05)
    assert all(row["from_charts"] for row in rows.values()) and "stroke" not in rows
    assert report["group_sizes"][0]["exposed"] == pytest.approx(truth.smoker.sum(), rel=0.12)
    left = sm.OLS(truth.smoker, sm.add_constant(truth[["frail", "age"]])).fit().resid
    for row, group in zip(report["groups"], (truth.smoker == 1, truth.smoker == 0), strict=True):
        assert row["ci_low"] < np.average(truth.stroke[group], weights=left[group]) < row["ci_high"]
    with open(report["report"], encoding="utf-8") as page:
        assert "the records alone" in page.read()


def test_workers_and_the_order_of_rows_change_nothing(tmp_path):
    table = case_cohort(everyone())
    expected = run_direct(write_case_cohort(tmp_path / "a", table), tmp_path / "a/home").report
    shuffled = write_case_cohort(tmp_path / "b", table.sample(frac=1, random_state=0))
    assert_same_numbers(run_direct(shuffled, tmp_path / "b/home", "--workers", 1).report, expected)


def test_the_export_gives_the_library_the_same_study(tmp_path):
    study, path = write_case_cohort(tmp_path), tmp_path / "out.parquet"
    [expected] = run_direct(study, tmp_path / "home").report["results"]
    assert sslr("export", study, "-o", path, "--home", tmp_path / "home").status == 0
    table, roles = pd.read_parquet(path), json.loads(pq.read_schema(path).metadata[b"sslr"])
    assert (roles["reviewed"], roles["controls"]) == (["smoker", "frail"], ["frail", "age"])
    original = case_cohort(everyone()).set_index("patient").loc[table.patient]
    for name in ("stroke", "smoker", "frail", "age", "smoker_coded", "frail_score"):
        np.testing.assert_array_equal(table[name], original[name])
    found = library.fit(
        table.stroke,
        table.smoker,
        table.age,
        surrogates=table[roles["surrogates"]],
        strata=table.stratum,
        reviewed=table.smoker.notna(),
        reviewed_controls=table.frail,
    )
    # Other keys give other folds.
    assert found.estimate == pytest.approx(expected["estimate"], abs=0.1 * expected["std_error"])


def test_a_chart_that_is_filled_in_in_part_counts_as_not_reviewed(tmp_path):
    table = case_cohort(everyone())
    partial = table.smoker.notna() & (table.index % 10 == 0)
    found = run_direct(
        write_case_cohort(tmp_path / "a", table.assign(frail=table.frail.mask(partial))), tmp_path / "h"
    ).report
    blank = table.assign(frail=table.frail.mask(partial), smoker=table.smoker.mask(partial))
    assert_same_numbers(found, run_direct(write_case_cohort(tmp_path / "b", blank), tmp_path / "h").report)
    assert found["warnings"][0].startswith(f"{partial.sum()} charts are filled in only in part")


def test_categories_and_several_exposures(tmp_path):
    truth, random = everyone(), np.random.default_rng(2)
    truth["smoking"] = np.where(truth.smoker, random.choice(["light", "heavy"], ROWS), "never")
    truth["smoking_coded"] = truth.smoking.where(truth.smoker_coded == 1, "never")
    truth["frail"] = np.where(truth.frail, "frail", random.choice(["fit", "average"], ROWS))
    table = case_cohort(truth, ("smoking", "frail")).drop(columns=["smoker", "smoker_coded"])
    keys = {"exposure": ["smoking", "age"], "reviewed": ["smoking", "frail"]}
    keys |= {"surrogates": {"smoking": "smoking_coded", "frail": "frail_score"}}
    report = run_direct(write_case_cohort(tmp_path, table, **keys), tmp_path / "home").report
    dummies = pd.get_dummies(truth[["stroke", "age", "smoking", "frail"]], prefix_sep=" = ")
    expected = least_squares(
        dummies, "smoking = heavy", "smoking = light", "age", "frail = fit", "frail = frail"
    ).params
    assert [row["exposure"] for row in report["results"]] == ["smoking = heavy", "smoking = light", "age"]
    for row in report["results"]:
        assert abs(row["estimate"] - expected[row["exposure"]]) < 2.5 * row["std_error"]
    assert [row["source"] for row in report["contributions"]] == 3 * ["records", "charts", "both"]
    by_age = {row["feature"]: row["from_charts"] for row in report["table_one"] if row["exposure"] == "age"}
    assert by_age["smoking = heavy"] and not by_age["frail_score"]

    # On its own, age needs nothing from the charts: the answer is least squares on everyone.
    keys |= {"reviewed": "smoking", "surrogates": None, "adjust_for_other_exposures": False, "controls": []}
    alone = run_direct(write_case_cohort(tmp_path, table, **keys), tmp_path / "home").report["results"][-1]
    assert alone["estimate"] == pytest.approx(least_squares(truth, "age").params.age)


def test_with_only_the_strata_in_the_records_it_is_weighted_least_squares(tmp_path):
    table = case_cohort(everyone()).assign(case=lambda each: each.stroke)
    table = table.assign(stroke=table.stroke.where(table.smoker.notna()))
    keys = {"surrogates": None, "controls": [], "sampling": {"strata": "case"}}
    assert (
        "can serve as a surrogate" in run_direct(write_case_cohort(tmp_path, table, **keys), tmp_path / "home").stderr
    )
    keys["surrogates"] = {"smoker": "case"}
    [found] = run_direct(write_case_cohort(tmp_path, table, **keys), tmp_path / "home").report["results"]
    charts = table.dropna()
    weights = (table.groupby("case").size() / charts.groupby("case").size())[charts.case].to_numpy()
    expected = sm.WLS(charts.stroke, sm.add_constant(charts[["smoker", "frail"]]), weights).fit()
    assert found["estimate"] == pytest.approx(expected.params.smoker, abs=0.1 * found["std_error"])


def test_a_queue_asks_for_each_variable_and_can_be_made_longer(tmp_path):
    truth, home = everyone().set_index("patient"), tmp_path / "home"
    truth["smoker"] = np.where(truth.smoker, np.where(truth.age % 2, "current", "former"), "never")
    keys = STUDY | {"data": None, "tables": {"patients": "strokes.csv", "labels": "a.csv"}, "sampling": "queue"}
    keys |= {"reviewed": ["smoker", "frail", "old_and_frail"], "derived": {"old_and_frail": "frail * (age > 70)"}}
    study = write_study(tmp_path, "strokes", truth.drop(columns=["smoker", "frail"]).reset_index(), **keys)

    first = json.loads(sslr("plan", study, "--json", "--home", home).stdout)["first_forecasts"][0]
    assert "yes-or-no exposure" in first["assumed"] and "reviewed controls" in first["assumed"]
    assert all(row["queue_width"] < row["random_width"] for row in first["widths"])
    assert sslr("sample", study, "--charts", 500, "-o", tmp_path / "a.csv", "--home", home).status == 0
    queue = pd.read_csv(tmp_path / "a.csv", dtype=object)
    assert list(queue) == ["queue_position", "patient", "smoker", "frail", "queue_code"]
    assert truth.stroke[queue.patient].mean() > 1.4 * truth.stroke.mean()

    queue.loc[:399, ["smoker", "frail"]] = truth.loc[queue.patient[:400], ["smoker", "frail"]].astype(str).to_numpy()
    queue.loc[7, "frail"] = "?"
    queue.to_csv(tmp_path / "a.csv", index=False)
    report = run_direct(study, home).report
    assert report["cohort"]["labeled"] == 399 and "age" in report["controls"]
    assert [row["exposure"] for row in report["results"]] == ["smoker = current", "smoker = former"]
    assert all(abs(row["estimate"] - RISK_DIFFERENCE) < 3 * row["std_error"] for row in report["results"])

    assert "made longer" in sslr("sample", study, "--charts", 700, "-o", tmp_path / "b.csv", "--home", home).stdout
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "b.csv", dtype=object)[:500], queue)


def test_the_forecasts_are_near_what_more_charts_give(tmp_path):
    truth, widths = everyone(), {}
    for charts in (300, 1200):
        table = truth.assign(**{name: truth[name].where(truth.index < charts) for name in ("smoker", "frail")})
        study = write_study(tmp_path, f"with-{charts}", table, **STUDY)
        [widths[charts]] = json.loads(sslr("plan", study, "--json", "--home", tmp_path / "home").stdout)["forecasts"]
    forecast = {row["labeled"]: row["width"] for row in widths[300]["more_labels"]}
    assert forecast[1200] == pytest.approx(widths[1200]["width"], rel=0.2)
    first = json.loads(sslr("plan", study, "--json", "--sensitivity", 0.7, "--home", tmp_path / "home").stdout)
    assumed = {row["charts"]: row["random_width"] for row in first["first_forecasts"][0]["widths"]}
    assert assumed[1600] < widths[1200]["width"] * 1.2 and widths[1200]["width"] < assumed[800] * 1.2


def test_simulate_plays_the_study_again_with_a_known_answer(tmp_path):
    study = write_case_cohort(tmp_path)
    report = sslr("simulate", study, "--repetitions", 60, "--direct", "--json", "--home", tmp_path / "home").report
    [row] = report["results"]
    assert row["theta"] == pytest.approx(RISK_DIFFERENCE, abs=0.04)
    assert row["failed"] == 0 and row["coverage"]["value"] > 0.85
    assert abs(row["bias"]["value"]) < 3.5 * row["bias"]["error"]
    [real] = run_direct(study, tmp_path / "home").report["results"]
    assert row["length"]["value"] == pytest.approx(real["ci_high"] - real["ci_low"], rel=0.2)


def test_a_draft_finds_the_pairs_and_runs_as_it_is(tmp_path):
    table = case_cohort(everyone()).rename(columns={"smoker_coded": "smoker.ph1", "frail_score": "frail.ph1"})
    table.assign(weight_lost=table.smoker * 0 + table.age % 7).to_csv(tmp_path / "a.csv", index=False)
    study, home = tmp_path / "study.yaml", ("--home", tmp_path / "home")
    drafted = sslr("init", tmp_path / "a.csv", "--outcome", "stroke", "--exposure", "smoker", "-o", study, *home)
    assert "stroke may have decided who was reviewed" in drafted.stderr
    keys = yaml.safe_load(study.read_text())
    assert (keys["reviewed"], keys["exclude"]) == (["smoker", "frail"], ["weight_lost"])
    assert keys["surrogates"] == {"smoker": ["smoker.ph1"], "frail": ["frail.ph1"]}
    study.write_text(study.read_text().replace("# sampling: ", "sampling: "))
    report = run_direct(study, tmp_path / "home").report
    assert (
        report["notices"] == [] and report["results"][0]["ci_low"] < RISK_DIFFERENCE < report["results"][0]["ci_high"]
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"surrogates": {"age": "frail_score"}}, "`surrogates` names 'age', which is not the outcome"),
        ({"surrogates": {"smoker": "frail_score", "frail": "frail_score"}}, "List a surrogate once"),
        ({"exclude": "frail"}, "'frail' is under both `reviewed` and `exclude`"),
        ({"reviewed": ["smoker", "fraill"], "surrogates": None}, "Did you mean 'frail'?"),
        ({"cohort": "present(smoker)"}, "a cohort condition cannot come from the outcome, a reviewed variable"),
        ({"cohort": "stroke == 1"}, "a cohort condition cannot come from the outcome"),
        ({"subgroups": "frail > 0"}, "the subgroup cannot come from"),
        ({"sampling": {"strata": "frail"}}, "the chance of being labeled cannot come from"),
        ({"reviewed": ["stroke", "smoker", "frail"]}, "the chance of being labeled cannot come from"),
        ({"terms": {"interactions": ["frail", "age"]}}, "`terms` cannot use a reviewed variable"),
    ],
)
def test_what_cannot_be_made_valid_is_refused_by_name(tmp_path, keys, message):
    finished = sslr("check", write_case_cohort(tmp_path, **keys), "--home", tmp_path / "home")
    assert finished.status == 2 and message in finished.stderr
