"""A variable in the wrong role gets a message, and following that message gives the right number."""

import numpy as np
import pandas as pd
import pytest

from tests.harness.studies import run_direct, sslr, write_study

pytestmark = pytest.mark.slow

ROWS = 5_000


@pytest.fixture
def truth():
    """The drug does nothing, but frail patients get it and bleed. The code finds bleeds, most of all under the drug."""
    random = np.random.default_rng(0)
    frail, age = 1 * (random.random(ROWS) < 0.35), random.integers(30, 90, ROWS)
    drug = 1 * (random.random(ROWS) < 0.2 + 0.5 * frail)
    bleed = 1 * (random.random(ROWS) < 0.05 + 0.35 * frail)
    coded = 1 * (random.random(ROWS) < np.where(bleed, 0.7 + 0.25 * drug, 0.03))
    columns = {"patient": np.arange(ROWS), "age": age, "frail": frail, "drug": drug, "bleed": bleed, "coded": coded}
    return pd.DataFrame(columns | {"luck": random.random(ROWS)})


@pytest.fixture
def run(tmp_path):
    def finished(table, **keys):
        study = write_study(
            tmp_path, table=table.drop(columns="luck"), **{"outcome": "bleed", "exposure": "drug"} | keys
        )
        return run_direct(study, tmp_path / "home")

    return finished


def hidden(table, reviewed, *names):
    return table.assign(**{name: table[name].where(reviewed) for name in names})


def covers(report, theta):
    return report["results"][0]["ci_low"] < theta < report["results"][0]["ci_high"]


def tags(report):
    return [(notice["kind"], notice["subject"]) for notice in report["notices"]]


def test_an_exposure_with_gaps(truth, run):
    table = hidden(truth, (truth.coded == 1) | (truth.luck < 0.15), "drug", "bleed")
    keys = {"surrogates": "coded", "sampling": {"strata": "coded"}, "include": "frail"}
    assert "list it under `reviewed`" in run(table, **keys).stderr
    for condition in ("present(drug)", "drug >= 0", "opened"):
        narrowed = run(table.assign(opened=1 * table.drug.notna()), cohort=condition, **keys)
        assert narrowed.status == 2 and "this condition keeps only reviewed patients" in narrowed.stderr
    assert ("sampling", "strata") in tags(run(table.dropna(), **keys).report)
    report = run(table, reviewed="drug", **keys).report
    assert covers(report, 0) and report["notices"] == []


def test_a_condition_that_keeps_a_random_review_is_a_warning(truth, run):
    table = hidden(truth, truth.luck < 0.2, "frail").drop(columns="coded")
    report = run(table, cohort="present(frail)").report
    assert covers(report, 0) and "list that under `reviewed`" in report["warnings"][0]
    assert "`reviewed`" not in run(truth.drop(columns="coded"), cohort="age > 60").report["warnings"][0]


def test_a_confounder_that_few_have(truth, run):
    table = hidden(truth, truth.luck < 0.12, "frail").drop(columns="coded")
    filled_in = run(table, include="frail", accept="all-labeled").report
    assert not covers(filled_in, 0) and tags(filled_in) == [("mostly-missing", "frail")]
    report = run(table, reviewed="frail").report
    assert covers(report, 0) and report["notices"] == []
    # A test that few had and that confounds nothing is no cause for alarm.
    harmless = truth.assign(lab=(truth.bleed + 3 * truth.luck).where(truth.age % 5 == 0)).drop(columns="coded")
    assert run(harmless.assign(lab=harmless.lab - harmless.bleed), accept="all-labeled").report["notices"] == []


@pytest.mark.parametrize("keys", [{}, {"include": "frail"}, {"controls": ["age", "frail"]}])
def test_a_confounder_that_only_the_labeled_have(truth, run, keys):
    table = hidden(truth, truth.luck < 0.2, "frail", "bleed")
    filled_in = run(table, surrogates="coded", **keys).report
    assert tags(filled_in) == [("labeled-only", "frail")] and "list it under `reviewed`" in filled_in["warnings"][0]
    report = run(table, surrogates="coded", reviewed="frail", **keys).report
    assert covers(report, 0) and report["notices"] == []


def test_a_confounder_in_the_table_of_labels(truth, tmp_path):
    truth[truth.luck < 0.2][["patient", "bleed", "frail"]].to_csv(tmp_path / "labels.csv", index=False)
    keys = {
        "outcome": "bleed",
        "exposure": "drug",
        "data": None,
        "tables": {"patients": "tiny.csv", "labels": "labels.csv"},
    }
    table = truth[["patient", "age", "drug"]]
    left_out = sslr("check", write_study(tmp_path, table=table, **keys), "--home", tmp_path / "home").stdout
    assert "list it under `reviewed`" in " ".join(left_out.split())
    named = run_direct(write_study(tmp_path, table=table, include="frail", **keys), tmp_path / "home")
    assert named.status == 2 and "list it under `reviewed`" in named.stderr
    assert covers(run_direct(write_study(tmp_path, table=table, reviewed="frail", **keys), tmp_path / "home").report, 0)


def test_an_outcome_that_is_zero_on_unopened_forms(truth, run):
    opened = truth.luck < 0.2
    table = hidden(truth, opened, "frail").assign(bleed=truth.bleed * opened).drop(columns="coded")
    assert "add it to `reviewed`" in run(table, reviewed="frail").report["warnings"][0]
    report = run(table, reviewed=["frail", "bleed"]).report
    assert covers(report, 0) and report["notices"] == []
    assert report["groups"][0]["adjusted"] == pytest.approx(0.18, abs=0.05)


@pytest.mark.parametrize("cut", ["bands", "top by drug", "flag"])
def test_strata_that_were_cut_from_a_surrogate(truth, run, cut):
    random = np.random.default_rng(1)
    gain = 2 * truth.drug + random.normal(0, 3, ROWS)
    rough = (gain + random.normal(0, 1, ROWS)).round(1)
    stratum = {
        "bands": pd.cut(rough, [-99, -2, 4, 99], labels=["low", "middle", "high"]),
        "top by drug": 2 * (rough > 5) + 1 * (truth.age > 60),
        "flag": 1 * (rough > 4),
    }[cut]
    table = truth.assign(
        bleed=gain.where(truth.luck < 0.1 + 0.2 * (stratum == stratum[rough.idxmax()])), coded=rough, band=stratum
    )
    keys = {"surrogates": "coded", "sampling": {"strata": ["band", "frail"]}}
    report = run(table, **keys).report
    assert covers(report, 2) and tags(report) == [("left-out-column", "band")] and "frail" in report["controls"]
    assert tags(run(table, controls="band", **keys).report) == [("surrogate", "band")]


def test_the_records_version_of_a_reviewed_exposure(truth, run):
    table = hidden(truth.assign(coded=truth.drug * (truth.age % 4 > 0)), truth.luck < 0.2, "drug")
    assert tags(run(table, reviewed="drug").report) == [("surrogate", "coded")]
    assert run(table, reviewed="drug", surrogates={"drug": "coded"}).report["notices"] == []


@pytest.mark.parametrize(
    ("name", "scale", "warns"),
    [
        ("WTMEC2YR", 1, True),
        ("sampling weight", 1, True),
        ("wt", 3e4, True),
        ("weight", 70, False),
        ("birth_weight", 0, False),
    ],
)
def test_a_survey_weight(truth, run, name, scale, warns):
    values = np.exp(2 * truth.luck) * scale if scale else 2500 + 1500 * truth.luck
    report = run(truth.assign(**{name: values}).drop(columns="coded"), accept="all-labeled").report
    assert tags(report) == [("survey-weight", name)] * warns
    assert ("sslr has no key for survey weights" in "".join(report["warnings"])) == warns


def test_a_case_cohorts_flag_is_no_cause_for_alarm(truth, run):
    table = hidden(truth.assign(subcohort=1 * (truth.luck < 0.15)), (truth.luck < 0.15) | (truth.drug == 1), "bleed")
    assert run(table, surrogates="coded", sampling={"strata": "drug"}).report["notices"] == []
    assert "as in {strata: [drug]}" in run(table, surrogates="coded").report["warnings"][0]


def test_age_is_not_called_a_surrogate(truth, run):
    died = 1 * (truth.luck < 1 / (1 + np.exp((70 - truth.age) / 5)))
    table = hidden(truth.assign(bleed=died), truth.index < 1000, "bleed").drop(columns="coded")
    assert run(table).report["notices"] == []
    assert tags(run(table.rename(columns={"age": "score"})).report) == [("surrogate", "score")]


def test_controls_that_determine_the_exposure_are_named(truth, run):
    table = hidden(truth, truth.luck < 0.3, "bleed").drop(columns="coded")
    gaps = run(table.assign(doses=truth.age.where(truth.drug == 1) % 9))
    assert "column 'doses': is missing exactly for the patients with 'drug' = 0" in gaps.stderr
    parts = table.assign(tablet=truth.drug * (truth.age % 2), syrup=truth.drug * (1 - truth.age % 2))
    assert any(f"They are {names}." in run(parts).stderr for names in ("'tablet', 'syrup'", "'syrup', 'tablet'"))


@pytest.mark.parametrize("column", ["frail", "drug"])
def test_a_column_that_the_file_of_the_unlabeled_lacks(truth, tmp_path, column):
    table, opened = truth[["patient", "age", "frail", "drug", "bleed"]], truth.luck < 0.2
    table[opened].to_csv(tmp_path / "a.csv", index=False)
    table[~opened].drop(columns=["bleed", column]).to_csv(tmp_path / "b.csv", index=False)
    keys = {"outcome": "bleed", "exposure": "drug", "data": None, "tables": {"labeled": "a.csv", "unlabeled": "b.csv"}}
    first = run_direct(write_study(tmp_path, **keys), tmp_path / "home")
    assert "list it under `reviewed`" in first.stderr + first.stdout
    assert covers(run_direct(write_study(tmp_path, reviewed=column, **keys), tmp_path / "home").report, 0)


def test_a_sites_code_is_adjusted_for_as_advised(truth, run):
    site = np.where(truth.frail, 101, 100) + 2 * (truth.age % 6)
    table = hidden(truth.assign(site_code=site), truth.luck < 0.5, "bleed").drop(columns=["coded", "frail"])
    as_an_amount = run(table).report
    assert not covers(as_an_amount, 0) and "Set `type: category`" in as_an_amount["warnings"][0]
    assert covers(run(table, columns={"site_code": {"type": "category"}}).report, 0)
