"""Joins never multiply or drop patients unreported."""

import pandas as pd
import pytest


@pytest.fixture
def split(records, patients):
    """Patients, their costs and their labels, in three files."""

    def tables(labels=None, costs=None, **label_options):
        labels = patients[["id", "y"]].dropna() if labels is None else labels
        costs = patients[["id", "cost"]][::-1] if costs is None else costs
        return {
            "patients": records.write("patients.csv", patients.drop(columns=["y", "cost"])),
            "joined": {
                "costs": {"path": records.write("costs.parquet", costs.rename(columns={"id": "Who"})), "id": "who"}
            },
            "labels": {"path": records.write("labels.csv", labels), **label_options},
        }

    return tables


def test_joined_tables_give_the_same_numbers_as_one(records, split, clean):
    assert records.prepare(tables=split()).numbers == clean.numbers


def test_labeled_and_unlabeled_files(records, patients, clean):
    unlabeled = patients[40:].drop(columns="y").rename(columns=str.upper).to_csv(index=False, sep=";", decimal=",")
    tables = {
        "labeled": records.write("a.csv", patients[:40].assign(reviewer=["ann", "bo"] * 20)),
        "unlabeled": records.write("b.csv", unlabeled),
    }
    found = records.prepare(tables=tables)
    assert found.numbers == clean.numbers
    assert found.dropped("is not in b.csv") == [("labeled and unlabeled", "reviewer")]

    records.write("b.csv", patients[39:])
    message = records.refusal(tables=tables)
    assert "a.csv, column 'id': an id appears more than once (1 row: 41)" in message
    assert "b.csv, column 'y': outcomes in the unlabeled file (1 row: 2)" in message


def test_repeated_and_unknown_ids_are_reported_together(records, patients, split):
    labels = pd.DataFrame({"id": [1, 2, 2, 987654, None], "y": [1, 2, 3, 4, 5]})
    message = records.refusal(tables=split(labels, patients.loc[[0, 1, 1], ["id", "cost"]]))
    assert "labels.csv, column 'id': an id appears more than once (2 rows: 3, 4)" in message
    assert "labels whose id is no patient's (1 row: 5)" in message
    assert "no id (1 row: 6)" in message
    assert "costs.parquet, column 'who': an id appears more than once (2 rows: 2, 3)" in message
    assert "987654" not in message


def test_rows_that_a_join_leaves_out_are_listed(records, patients, split):
    labels = pd.DataFrame({"id": [1, 2, 900], "y": [1, 2, 3], "minutes": [5, 6, 7]})
    found = records.prepare(tables=split(labels, patients[["id", "cost"]].assign(id=patients.id + 8), unmatched="drop"))
    assert found.dropped("no patient's") == [("costs", 8), ("labels", 1)]
    assert found.dropped("labeled patients only") == [("labels", "minutes")]
    assert "8 patients have no row in costs" in found.warnings
    assert list(found.of(patients.id)["cost (missing)"]) == [1] * 8 + [0] * 52


def test_a_column_in_two_tables_is_refused(records, patients, split):
    assert "'z': is in both patients and costs" in records.refusal(tables=split(costs=patients[["id", "z"]]))


def test_a_label_table_may_repeat_the_patients_columns(records, patients, split, clean):
    assert records.prepare(tables=split(patients[:40])).numbers == clean.numbers


def test_an_exposure_among_the_labels_is_refused(records, patients, split):
    tables = split(patients[["id", "y"]].assign(dose=patients.z))
    assert "must be known for unlabeled patients too" in records.refusal(tables=tables, exposure="dose")


def test_ids_match_when_a_spreadsheet_dropped_their_zeros(records, patients, split, clean):
    labels = patients[["id", "y"]].dropna()
    found = records.prepare(tables=split(labels.assign(id=labels.id.map("{:04d}".format))))
    assert found.numbers == clean.numbers
    assert "only when leading zeros are ignored" in found.warnings


def test_ids_that_differ_only_in_zeros_stay_apart(records):
    tables = {
        "patients": records.write("patients.csv", "id,z\n7,1\n007,2\n07,3\n"),
        "labels": records.write("labels.csv", "id,y\n007,5\n7,6\n"),
    }
    assert records.prepare(tables=tables).of(["007", "7"]).to_numpy().tolist() == [[2, 5], [1, 6]]
