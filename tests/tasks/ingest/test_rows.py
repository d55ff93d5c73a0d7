"""`where`, `one_row` and `lookups`."""

import numpy as np
import pandas as pd
import pytest


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_a_filter_comes_before_any_check_of_the_other_columns(records, patients, clean, name):
    rows = pd.concat([patients.assign(kind="real", z=patients.z.astype(str)), patients.assign(kind="test", z="bad")])
    found = records.prepare(data={"path": records.write(name, rows), "where": "kind == 'real'"})
    assert found.numbers == clean.numbers and found.dropped("does not meet") == [(name, 60)]
    assert "Did you mean 'kind'?" in records.refusal(data={"path": name, "where": "knd == 'real'"})
    assert "no patient has the level 'rael'" in records.refusal(data={"path": name, "where": "kind == 'rael'"})


@pytest.mark.parametrize(("end", "other_day"), [("first", "2020-01-02 09:00"), ("last", "2020-01-02 07:00")])
def test_one_row_a_patient_across_files(records, patients, clean, end, other_day):
    records.write("stays/a.csv", patients.assign(z=0, admitted=other_day))
    records.write("stays/b.parquet", patients.assign(admitted="2020-01-02 08:00"))
    found = records.prepare(data={"path": "stays", "one_row": {end: "admitted"}})
    assert found.numbers == clean.numbers and found.notices == []


def test_a_tie_needs_a_further_column(records, patients, clean):
    stays = pd.concat([patients.assign(stay=1), patients[:2].assign(stay=2, z=0)]).assign(admitted="2020-01-02")
    source = {"path": records.write("a.csv", stays), "one_row": {"first": "admitted"}}
    assert "rows that tie for a patient's one row (2 rows" in records.refusal(data=source)
    assert records.prepare(data=source | {"one_row": {"first": ["admitted", "stay"]}}).numbers == clean.numbers


def test_a_look_up_by_another_key(records, patients, clean):
    towns = pd.DataFrame({"number": [1.0, 2.0, 3.0], "town": ["Åre", "New Leeds", "Zürich"]})
    own = patients.assign(place=patients.town.map(dict(zip(towns.town, [1, 2, 3], strict=True)))).drop(columns="town")

    def source(table):
        lookup = {"path": records.write("towns.parquet", table), "key": "number", "by": "place"}
        return {"data": {"path": records.write("a.csv", own), "lookups": {"towns": lookup}}, "exclude": ["place"]}

    assert records.prepare(**source(towns)).numbers == clean.numbers
    assert records.refusal(**source(towns.rename(columns={"number": "no"}))).startswith(
        "towns.parquet, column 'number'"
    )
    assert records.prepare(**source(towns[:2])).notices == [("unjoined", "towns")]
    assert "a key appears more than once (2 rows: 1, 4)" in records.refusal(**source(pd.concat([towns, towns[:1]])))
    assert "towns.cost" in records.prepare(**source(towns.assign(cost=[5, 7, 6]))).controls


def test_events_take_their_patient_and_date_from_a_look_up(records, patients):
    stays = pd.DataFrame({"stay": patients.id + 500, "id": patients.id, "date": ["20/12/2019", "02/03/2019"] * 30})
    codes = pd.DataFrame({"stay": stays.stay, "code": "a", "rank": [1, 1, 2] * 20, "entered": "12/31/2019"})
    lookups = {"stays": {"path": records.write("stays.csv", stays), "key": "stay"}}
    events = {"dx": {"path": records.write("dx.csv", codes), "lookups": lookups, "where": ["rank == 1"]}}
    table = records.prepare(
        tables={"patients": records.write("a.csv", patients), "events": events}, index_date="2020-01-01"
    ).of(patients.id)
    np.testing.assert_array_equal(
        table[["dx: a (365 days)", "dx: a (30 days)"]].T, [[1, 1, 0] * 20, [1, 0, 0, 0, 1, 0] * 10]
    )


def test_one_redcap_event(records, patients, clean):
    rows = pd.concat([patients.assign(redcap_event_name="baseline"), patients.assign(redcap_event_name="later", z=0)])
    assert (
        records.prepare(data={"path": records.write("a.csv", rows), "where": "redcap_event_name == 'baseline'"}).numbers
        == clean.numbers
    )
