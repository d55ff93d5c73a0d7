from itertools import combinations, combinations_with_replacement
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from schemas.roles import Role
from schemas.study.loading import load_study
from schemas.study.sources import Source
from tasks.storage.shards import writing as shard_writer
from tests.tasks.conftest import load_labels

ROOT = Path(__file__).parents[3]
ACTG175 = ROOT.parent / "shared" / "data" / "ACTG175.txt"


def least_squares(outcome, columns):
    design = np.column_stack([columns, np.ones(len(outcome))]).astype(float)
    return np.linalg.lstsq(design, outcome)[0][0]


def test_nhefs_agrees_with_a_regression_written_in_pandas(records):
    study = load_study(ROOT / "data" / "nhefs.yaml")
    found = records.run(study)
    table = pd.read_csv(ROOT / "data" / "nhefs.csv")
    coded = [name for name, rule in study.columns.items() if rule.type or rule.missing]
    controls = pd.get_dummies(table[study.controls], columns=coded)
    controls = pd.concat([table.age, controls.fillna(0), controls.isna()], axis=1)
    labeled = found.table.dropna()
    estimate = least_squares(labeled.label, labeled.drop(columns="label"))
    assert estimate == pytest.approx(least_squares(table.wt82_71.dropna(), controls[table.wt82_71.notna()]))
    assert estimate == pytest.approx(-0.17, abs=0.015)
    assert (len(labeled), len(found.table), found.dataset.warnings) == (1566, 1629, [])


@pytest.mark.skipif(not ACTG175.exists(), reason="ACTG175.txt is not distributed; see data/README.md")
def test_actg175_has_its_434_terms_and_four_arms(records):
    study = load_study(ROOT / "data" / "actg175.yaml").model_copy(update={"data": Source(path=str(ACTG175))})
    found, table = records.run(study), pd.read_csv(ACTG175, sep=" ")
    amounts, flags = ["wtkg", "karnof", "cd40", "cd80"], ["hemo", "homo", "drugs", "race", "gender", "str2", "symptom"]
    terms = [
        table[[*powers, *products]].prod(axis=1)
        for degree in range(3)
        for powers in combinations_with_replacement(amounts, degree)
        for order in range(3)
        for products in combinations(flags, order)
    ][1:]
    features = found.of(table.pidnum)
    assert len(found.controls) == len(terms) == 434
    weights = np.random.default_rng(0).random(len(table))
    np.testing.assert_allclose(np.sort(weights @ features[found.controls]), np.sort(np.array(terms) @ weights))
    assert list(features.label) == list(table.cd420 - table.cd40)
    assert found.dataset.subgroups == ["0", "1", "2", "3"]
    assert list(np.bincount(load_labels(found.dataset).subgroup)) == [532, 522, 524, 561]


def test_the_inputs_of_a_derived_outcome_stay_out_unless_included(records, patients):
    keys = {"outcome": "change", "derived": {"change": "y - cost", "squared": "y ^ 2", "older": "z > 50"}}
    found = records.prepare(patients, **keys)
    np.testing.assert_array_equal(found.of(patients.id).label, patients.y - patients.cost)
    assert {each.name for each in found.dataset.dropped} == {"y", "cost", "squared", "older"}
    assert set(records.prepare(patients, include=["cost"], **keys).controls) - set(found.controls) == {"cost"}


def test_terms(records, patients):
    families = [{"polynomial": ["weight", "smoker"], "degree": 2}, {"interactions": ["town", "smoker"]}]
    found = records.prepare(patients, controls=[], terms=families).of(patients.id)
    weight = (patients.weight - patients.weight.mean()).fillna(0)
    assert list(found)[6:-1] == ["smoker × town = New Leeds", "smoker × town = Zürich", "smoker × weight", "weight^2"]
    np.testing.assert_allclose(found["weight^2"], weight**2, atol=1e-9)
    np.testing.assert_allclose(found["smoker × weight"], weight * patients.smoker, atol=1e-9)
    assert list(found["smoker × town = Zürich"]) == list(patients.smoker * (patients.town == "Zürich"))


def test_terms_do_not_depend_on_the_origin(records, patients):
    near, far = (
        records.prepare(patients.assign(cost=patients.cost + origin), terms={"polynomial": "cost"}).table["cost^2"]
        for origin in (0, 1e9)
    )
    np.testing.assert_allclose(far, near, rtol=1e-6)


@pytest.mark.slow
def test_too_many_terms_are_refused(records):
    random = np.random.default_rng(0)
    table = {name: random.normal(size=30) for name in ["y", "z", *"abcdefghijklmnopqrst"]}
    assert "limit of 10,000" in records.refusal(table, id=None, terms={"polynomial": list(table)[2:], "degree": 10})


def test_several_exposures_with_a_categorical_one(records, patients):
    patients.loc[:1, "town"] = "Tiny"
    rules = {"town": {"reference": "zürich"}, "z": {"unit": "years"}, "y": {"unit": "kg"}}
    found = records.prepare(patients, exposure=["town", "z", "smoker"], columns=rules)
    exposures = [(each.variable, each.feature) for each in found.dataset.layout.with_role(Role.EXPOSURE)]
    assert [(v.name, f.level, v.reference, v.unit, f.binary) for v, f in exposures] == [
        ("town", "New Leeds", "Zürich", None, True),
        ("town", "Åre", "Zürich", None, True),
        ("z", None, None, "years", False),
        ("smoker", None, None, None, True),
    ]
    assert found.dataset.layout.outcome.variable.unit == "kg"
    assert list(found.of(patients.id)["town = Åre"]) == list(patients.town == "Åre")
    assert list(found.of(patients.id)["town = (other)"]) == [1, 1] + [0] * 58


def test_a_yes_or_no_outcome_is_0_or_1(records, patients):
    answers = patients.assign(y=["Yes", "no", "TRUE", "0", ""] * 12)
    np.testing.assert_array_equal(records.prepare(answers).of(range(1, 6)).label, [1, 0, 1, 0, np.nan])
    words = patients.assign(y=["Dead", "alive", ""] * 20)
    np.testing.assert_array_equal(records.prepare(words, outcome="y == 'dead'").of([1, 2, 3]).label, [1, 0, np.nan])


def test_clusters_and_subgroups_are_no_controls(records, patients):
    table = patients.assign(site=[f"s{row % 12}" for row in range(60)])
    table.loc[0, "town"] = None
    found = records.prepare(table, cluster="site", subgroups="town")
    assert found.controls == ["cost", "smoker", "weight", "weight (missing)"]
    found.table["cluster"] = found.rows.clusters
    labels = load_labels(found.dataset)
    found.table["arm"] = pd.Series(np.array([*found.dataset.subgroups, "none"])[labels.subgroup], labels.keys)
    ordered = found.of(table.id)
    assert list(pd.factorize(ordered.cluster)[0]) == list(pd.factorize(table.site)[0])
    assert list(ordered.arm[:40]) == list(table.town.fillna("none")[:40])
    table.loc[2, "site"] = None
    assert "the cluster is missing (1 row: 4)" in records.refusal(table, cluster="site")


def test_one_patients_many_visits_name_no_level(records, patients):
    visits = patients.assign(person=[0] * 6 + list(range(1, 55)), job=["king"] * 6 + ["clerk"] * 54)
    assert list(records.prepare(visits, cluster="person").of(visits.id)["job = (level 2)"]) == [1] * 6 + [0] * 54


def test_the_id_may_be_the_cluster(records, patients):
    rows = records.prepare(patients, cluster="id").rows
    assert len(set(rows.clusters)) == 60


def test_wide_categories_are_sparse_across_shards(records, monkeypatch):
    monkeypatch.setattr(shard_writer, "SHARD_ROWS", 200)
    ids = np.arange(500)
    wards = pd.Series([f"w{row % 50:02d}" for row in ids]).mask(ids == 77)
    found = records.prepare({"id": ids, "y": ids % 3, "z": ids % 7, "ward": wards})
    assert len(found.dataset.shards) == 3
    assert (found.rows.dense.shape, found.rows.sparse.shape) == ((500, 1), (500, 50))
    expected = pd.get_dummies(wards, dummy_na=True).iloc[:, 1:]
    np.testing.assert_array_equal(found.of(ids)[found.controls], expected)


def test_columns_that_tasks_convert_one_each_give_the_same_numbers(records, patients, clean, monkeypatch):
    monkeypatch.setattr("tasks.ingest.patients.CELLS_PER_TASK", 1)
    assert records.prepare(patients).numbers == clean.numbers


def test_features_do_not_depend_on_labels(records, patients, clean):
    assert records.prepare(patients.assign(y=patients.y.shift(17))).numbers[0] == clean.numbers[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-a ^ 2 + 2 * `b c` / 4", [1, -4, np.nan]),
        ("a > 1 OR `b c` = 9", [0, 1, 1]),
        ("a > 1 and `b c` < 9", [0, 1, 0]),
        ("not (a in [1, 3])", [0, 1, np.nan]),
        ("0 < `b c` <= 4", [1, 0, 0]),
        ("coalesce(a, `b c`) + missing(a)", [1, 2, 10]),
        ("where(a == 1, max(a, 7), sqrt(abs(-9)))", [7, 3, np.nan]),
        ("class <> 'X'", [0, 1, np.nan]),
        ("ill == 'yes'", [1, 0, 1]),
        ("`b c` – 1 ≥ 3 and class == ‘x’", [1, 0, np.nan]),
        ("day - 2020-01-01", [0, 60, -1]),
        ("year(day + 1) * (day < '2020-03-01')", [2020, 0, 2020]),
    ],
)
def test_formulas(records, formula, expected):
    table = "z,a,b c,class,ill,day\n1,1,4,x,yes,2020-01-01 23:00\n2,2,0,w,no,1 Mar 2020\n4,,9,,y,2019-12-31\n"
    np.testing.assert_array_equal(records.prepare(table, id=None, outcome=formula, controls=[]).table.label, expected)
