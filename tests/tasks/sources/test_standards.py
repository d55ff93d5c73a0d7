"""The presets, where their specifications say more than the usual extract shows."""

import datetime

import numpy as np
import pandas as pd
import pytest
import yaml

from tests.harness.studies import sslr

IDS = np.arange(1, 61)
LAB = {"events": "measurement", "codes": 7, "take": "first", "days": [1, 365]}


@pytest.fixture
def omop(records, patients):
    def keys(**tables):
        person = {
            "person_id": IDS,
            "year_of_birth": 1940 + IDS % 37,
            "race_concept_id": [8527, 8516, 8552, 0] * 15,
            "care_site_id": IDS % 3,
        }
        for name, columns in ({"person": person} | tables).items():
            records.write(f"cdm/{name}.csv", {"person_id": IDS} | columns)
        own = {"path": records.write("a.csv", patients[["id", "y", "z"]]), "id": "id"}
        return {"tables": {"omop": "cdm", "patients": own}, "id": None, "index_date": "2020-06-01"}

    return keys


def measurements(day="2020-09-01", **columns):
    return {"measurement_concept_id": 7, "measurement_date": day, "value_as_number": IDS / 10} | columns


def test_coded_results_are_features_and_conditions(records, omop):
    results = measurements("2020-01-01", value_as_number=None, value_as_concept_id=[9191, 9189, 0] * 20)
    positive = {"events": "measurement", "codes": 7, "results": 9191, "take": "presence", "days": [-365, -1]}
    table = records.prepare(**omop(measurement=results), derived={"positive": positive}).of(IDS)
    assert list(table["measurement: 7 = 9191 (365 days)"]) == list(table.positive) == [1, 0, 0] * 20
    assert list(table["measurement: 7 = 9189 (365 days)"]) == [0, 1, 0] * 20


@pytest.mark.slow
def test_operators(records, omop):
    keys = omop(measurement=measurements(operator_concept_id=[4172704, 4172703, 0, None] * 15)) | {
        "derived": {"lab": LAB}
    }
    assert "makes a limit, as in > 14 (15 rows" in records.refusal(**keys, outcome="lab")
    assert ("limits", "lab") in records.prepare(**keys, include=["lab"]).notices
    limit, missing = (
        {"columns": {"value_as_number": rule}} for rule in ({"censored": "limit"}, {"unreadable": "missing"})
    )
    assert list(records.prepare(**keys, **limit, outcome="lab").of(IDS).label) == list(IDS / 10)
    assert records.prepare(**keys, **missing, include=["lab"]).table["lab (missing)"].sum() == 15


@pytest.mark.slow
def test_an_unmapped_unit_is_a_unit(records, omop):
    keys = omop(
        measurement=measurements(unit_concept_id=[8554, 0, 0] * 20, unit_source_value=["%", "mmol/mol", "mg/dl"] * 20)
    )
    assert "several units" in records.refusal(**keys, derived={"lab": LAB}, outcome="lab")
    for units, count in (([8554], 20), ([8554, "mg/dL"], 40), ([0], 40)):
        assert (
            records.prepare(**keys, derived={"lab": LAB | {"units": units}}, outcome="lab").table.label.count() == count
        )


def test_events_of_one_day_are_in_the_order_of_their_times(records, omop):
    columns = {"person_id": np.tile(IDS, 2), "value_as_number": np.concatenate([IDS + 100, IDS])}
    times = {"measurement_datetime": ["2020-09-01 08:00"] * 60 + ["2020-09-02 00:30"] * 60}
    found = records.prepare(
        **omop(measurement=measurements(**columns, **times)), derived={"lab": LAB | {"days": [92, 92]}}, outcome="lab"
    )
    assert list(found.of(IDS).label) == list(IDS + 100) and found.notices == []
    assert ("same-day", "lab") in records.prepare(
        **omop(measurement=measurements(**columns)), derived={"lab": LAB}, outcome="lab"
    ).notices


def test_a_rule_adds_to_the_presets_and_may_name_a_concept_either_way(records, omop):
    keys = {"columns": {"race": {"missing": [8552], "reference": 8527}}, "include": ["care_site_id"]}
    found = records.prepare(**omop(), **keys, cohort=["coalesce(race in [8516, 'White'], 1)"])
    assert found.table[found.controls[1:]].sum().to_dict() == {
        "care_site_id = 1": 20, "care_site_id = 2": 20, "race = Black or African American": 15, "race (missing)": 30,
    }  # fmt: skip


@pytest.mark.slow
def test_an_index_date_outside_observation(records, omop):
    period = {"observation_period_start_date": ["1990-01-01", "1990-01-01", "2020-01-01"] * 20}
    keys = omop(
        observation_period=period | {"observation_period_end_date": ["2020-05-31", "2020-06-01", "2021-01-01"] * 20}
    )
    assert "20 patients have an index date outside" in records.prepare(**keys).warnings
    found = records.prepare(**keys, cohort=["days_observed_before >= 365"])
    assert [(step.description, step.removed) for step in found.dataset.steps[1:]] == [
        ("Index date within an observation period", 20),
        ("days_observed_before >= 365", 20),
    ]
    assert records.prepare(**keys, cohort=["observation_end >= index_date"]).notices == []


def test_meds_births_text_values_and_static_events(records, patients):
    def events(code, time, text=None):
        return pd.DataFrame(
            {
                "subject_id": IDS,
                "time": pd.Series([time] * 60, dtype="datetime64[us]"),
                "code": code,
                "text_value": text,
            }
        )

    births = events(["MEDS_BIRTH", "MEDS_BIRTH//ESTIMATED"] * 30, datetime.datetime(1970, 1, 2))
    births["time"] -= pd.to_timedelta(100 * IDS, "D")
    tests, sexes = (
        events("PCR", datetime.datetime(2020, 1, 1), ["Positive", "negative"] * 30),
        events(["F", "M", "M"] * 20, None),
    )
    records.write("meds/data/0.parquet", pd.concat([births, tests, sexes]))
    female = {"events": "meds", "codes": "F", "take": "presence", "days": [-30, -1]}
    tables = {"meds": "meds", "patients": {"path": records.write("a.csv", patients[["id", "y", "z"]]), "id": "id"}}
    found = records.prepare(tables=tables, id=None, index_date="2020-06-01", derived={"female": female})
    assert "age (missing)" not in found.controls and not any("BIRTH" in name for name in found.controls)
    assert list(found.table[["female", "meds: PCR = positive (365 days)"]].sum()) == [20, 30]
    draft = yaml.safe_load(sslr("init", records.folder / "meds", "--outcome", "PCR", "--exposure", "age").stdout)
    assert draft["derived"]["outcome"]["codes"] == ["PCR"] and "meds" in draft["tables"]
