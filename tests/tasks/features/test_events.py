import numpy as np
import pandas as pd
import pytest

from tasks.ingest import events as event_ingest
from tasks.sources.readers import delimited
from tasks.storage.shards import writing as shard_writer
from tasks.storage.shards.reading import load_shard

INDEX = pd.Timestamp("2021-06-15")


@pytest.fixture
def people(patients):
    return patients[["id", "y", "z"]].assign(start=INDEX + pd.to_timedelta(patients.id % 9, "D"))


@pytest.fixture
def labs(people):
    """Many fall on the edges of the windows. A `day` counts from the patient's index date."""
    random = np.random.default_rng(2)
    table = pd.DataFrame(
        {
            "id": random.integers(1, 58, 1500),
            "day": random.choice([-366, -365, -200, -31, -30, -1, 0, 1, 89, 90, 200, 365, 366], 1500),
            "code": random.choice(["0389", "389", "NA", "A1C"], 1500),
            "value": np.where(random.random(1500) < 0.1, np.nan, random.normal(6, 1, 1500).round(2)),
        }
    )
    start = table.id.map(people.set_index("id").start)
    return table.assign(
        date=start + pd.to_timedelta(table.day, "D") + pd.to_timedelta(random.choice([0, 23], 1500), "h")
    )


@pytest.fixture
def extract(records, people):
    def keys(events, file="labs.csv", **options):
        table = {"path": records.write(file, events), "value": "value", **options}
        tables = {"patients": records.write("people.csv", people), "events": {"labs": table}}
        return {"tables": tables, "index_date": "start"}

    return keys


def test_features_agree_with_pandas(records, extract, labs, people, monkeypatch):
    monkeypatch.setattr(event_ingest, "EVENTS_PER_BUCKET", 300)
    monkeypatch.setattr(shard_writer, "SHARD_ROWS", 25)
    found = records.prepare(**extract(labs, features=["count", "last", "mean"]))
    expected = {}
    for code in ["0389", "389", "A1C", "NA"]:
        for window in (365, 30):
            within = labs[(labs.code == code) & labs.day.between(-window, -1)].sort_values(["date", "value"])
            values = within.groupby("id").value
            expected[f"labs: {code} ({window} days)"] = values.size().clip(upper=1)
            expected[f"labs: {code}, count ({window} days)"] = values.size()
            expected[f"labs: {code}, last value ({window} days)"] = values.last() - values.last().mean()
            expected[f"labs: {code}, mean value ({window} days)"] = values.mean() - values.mean().mean()
    assert found.controls == list(expected)
    assert (len(found.dataset.shards), found.rows.dense.shape[1]) == (3, 1)
    expected = pd.DataFrame(expected).reindex(people.id).fillna(0)
    np.testing.assert_allclose(found.of(people.id)[found.controls], expected, atol=1e-12)
    assert found.dropped("outside the windows") == [("labs", (~labs.day.between(-365, -1)).sum())]


def test_neither_order_nor_format_nor_blocks_matter(records, extract, labs, monkeypatch):
    options = {"features": ["last", "mean"]}
    plain = records.prepare(**extract(labs, **options)).numbers
    monkeypatch.setattr(event_ingest, "EVENTS_PER_BUCKET", 500)
    assert records.prepare(**extract(labs[::-1], "labs.parquet", **options)).numbers == plain
    # The first blocks leave the order of day and month in doubt.
    monkeypatch.setattr(delimited, "_block_size", lambda width: 8000)
    doubtful = pd.DataFrame({"id": 1, "code": "a1c", "date": pd.Timestamp("2001-03-04")}, index=range(600))
    saved = pd.concat([doubtful, labs]).to_csv(index=False, sep=";", decimal=",", date_format="%m/%d/%Y %H:%M")
    assert records.prepare(**extract(saved, **options)).numbers == plain


@pytest.mark.slow
@pytest.mark.parametrize("take", ["first", "last", "mean", "min", "max", "count", "presence"])
def test_an_outcome_from_events(records, extract, labs, people, take):
    outcome = {"events": "labs", "codes": "a1c", "take": take, "days": [90, 365]}
    found = records.prepare(**extract(labs), derived={"later": outcome}, outcome="later", exclude="y")
    within = labs[(labs.code == "A1C") & labs.day.between(90, 365)].sort_values(["date", "value"])
    values = within.groupby("id").value
    if take in ("count", "presence"):
        expected = values.size().clip(upper=1 if take == "presence" else None).reindex(people.id, fill_value=0)
    else:
        expected = values.agg(take).reindex(people.id)
    np.testing.assert_allclose(found.of(people.id).label, expected)
    assert len(found.controls) == 12 and not any("A1C" in name for name in found.controls)


def test_own_codes_and_later_events_stay_out_unless_included(records, extract, labs):
    derived = {
        "dose": {"events": "labs", "codes": ["*389"], "take": "count", "days": [-365, -1]},
        "baseline": {"events": "labs", "codes": ["389"], "take": "last", "days": [-900, -366]},
        "afterwards": {"events": "labs", "codes": ["NA"], "take": "presence", "days": [-10, 10]},
        "on_the_day": {"events": "labs", "codes": ["NA"], "take": "presence", "days": [0, 0]},
    }
    keys = extract(labs) | {"derived": derived, "exposure": "dose"}
    found = records.prepare(**keys)
    assert [name for name in found.controls if "labs" not in name or "389" in name] == ["on_the_day", "z"]
    assert found.dropped("after the index date") == [("derived", "afterwards")]
    assert "baseline" in records.prepare(**keys, include="baseline").controls


def test_an_index_date_from_events_or_for_everyone(records, extract, labs):
    first = {"events": "labs", "codes": "NA", "take": "first_date"}
    labs = labs[(labs.code != "NA") | (labs.id > 10)]
    found = records.prepare(**extract(labs, features="count") | {"index_date": "onset", "derived": {"onset": first}})
    onset = labs[labs.code == "NA"].groupby("id").date.min().dt.floor("D")
    before = (labs.id.map(onset) - labs.date.dt.floor("D")).dt.days.between(1, 365) & (labs.code == "A1C")
    assert found.dataset.steps[-1].remaining == len(onset) <= 47
    assert list(found.of(onset.index)["labs: A1C, count (365 days)"]) == list(
        before.groupby(labs.id).sum()[onset.index]
    )

    found = records.prepare(**extract(labs, features="count") | {"index_date": "2021-06-15"})
    before = (INDEX - labs.date.dt.floor("D")).dt.days.between(1, 30) & (labs.code == "A1C")
    assert found.table["labs: A1C, count (30 days)"].sum() == before.sum()


def test_rare_codes_are_dropped_unnamed(records):
    ids = np.arange(8000)
    people = {"id": ids, "y": ids % 3, "z": ids % 7}
    events = pd.DataFrame(
        {"id": ids[:19], "date": "2020-01-01", "code": ["kept"] * 8 + ["SECRET"] * 7 + ["HIDDEN"] * 4}
    )
    table = {"path": records.write("dx.csv", events), "windows": 30}
    keys = {"tables": {"patients": records.write("a.csv", people), "events": {"dx": table}}, "index_date": "2020-01-02"}
    found = records.prepare(**keys)
    assert (found.controls, found.dropped("rarer")) == (["dx: kept (30 days)"], [("dx", 2)])
    assert "SECRET" not in found.dataset.model_dump_json()
    table["min_prevalence"] = 0
    assert records.prepare(**keys).controls == ["dx: kept (30 days)", "dx: SECRET (30 days)"]


def test_beyond_the_limit_the_most_common_features_of_all_tables_are_kept(records, extract, monkeypatch):
    def events(**carriers):
        ids = np.concatenate([np.arange(count) + 1 for count in carriers.values()])
        return {
            "id": ids,
            "date": "2021-06-14",
            "code": np.repeat(list(carriers), list(carriers.values())),
            "value": None,
        }

    monkeypatch.setattr("tasks.features.building.MAX_FEATURES", 3)
    keys = extract(events(a=6, b=30, c=12), features=["presence"], windows=[30])
    keys["tables"]["events"]["drugs"] = {"path": records.write("drugs.csv", events(d=20, e=7)), "windows": [30]}
    found = records.prepare(**keys)
    assert sorted(found.controls) == ["drugs: d (30 days)", "labs: b (30 days)", "labs: c (30 days)"]
    rows = load_shard(found.dataset.shards[0])
    assert sorted(rows.sparse.sum(axis=0)) == [12, 20, 30]
    assert [notice.kind for notice in found.dataset.notices].count("feature-limit") == 1


def test_flawed_events(records, extract):
    events = "id,date,code,value\n1,2021-01-01,A,<5\n,2021-01-01,A,1\n2,someday,A,1\n3,2021-01-01,A,900\n"
    message = records.refusal(**extract(events), columns={"labs.value": {"max": 100}})
    assert "labs.csv, column 'value': entries that are not numbers (1 row: 2)" in message
    assert "'id': no id (1 row: 3)" in message
    assert "'date': entries that are not dates (1 row: 4)" in message
    assert "above the maximum of 100 (1 row: 5)" in message
    assert "`dates: day-first`" in records.refusal(**extract("id,date,code,value\n1,03/04/2020,A,1\n"))
    assert "Did you mean 'codes'?" in records.refusal(**extract("id,date,codes,value\n"))
    assert "no id is a patient's" in records.refusal(**extract("id,date,code,value\nP1,2020-01-01,A,1\n"))


def test_rules_for_codes(records, extract, labs):
    keys = extract(labs, windows=30, features="presence", exclude_codes="n*")
    found = records.prepare(**keys, columns={"code": {"replace": {"0389": "389"}}})
    assert found.controls == ["labs: 389 (30 days)", "labs: A1C (30 days)"]
    message = records.refusal(**keys, columns={"code": {"allowed": ["*389", "na"]}})
    assert f"not among those `allowed` ({(labs.code == 'A1C').sum()} rows" in message


def test_events_left_out_are_listed(records, extract):
    found = records.prepare(
        **extract("id,date,code,value\n1,,A,1\n1,2021-01-01,,1\n99,2021-01-01,A,1\n1,2021-01-01,A,1\n")
    )
    assert [found.dropped(reason) for reason in ("no date", "no code", "no patient's")] == [[("labs", 1)]] * 3


def test_text_may_be_missing_in_a_control_but_not_in_the_outcome(records, extract, labs):
    labs = pd.concat([labs, pd.DataFrame([{"id": 59, "date": "2021-12-01", "code": "A1C", "value": "clotted"}])])
    keys = extract(labs) | {"columns": {"value": {"unreadable": "missing"}}}
    assert "1 values are not numbers" in records.prepare(**keys).warnings
    outcome = {"events": "labs", "codes": "A1C", "take": "first", "days": [90, 365]}
    assert "'later': infinite or undefined values (1 row: 60)" in records.refusal(
        **keys, derived={"later": outcome}, outcome="later"
    )


def test_mixed_units_are_not_averaged_silently(records, extract, labs):
    keys = extract(labs.assign(unit=np.where(labs.id > 30, "%", "mmol/mol")), unit="unit")
    assert "come in several units" in records.prepare(**keys).warnings
    outcome = {"events": "labs", "codes": "A1C", "take": "mean"}
    keys |= {"derived": {"later": outcome}, "outcome": "later"}
    assert "list those to use under `units`" in records.refusal(**keys)
    outcome["units"] = "%"
    assert records.prepare(**keys).table.label.count() == 27


def test_events_for_labeled_patients_only_are_warned_of(records, extract, labs):
    assert "has events for labeled patients only" in records.prepare(**extract(labs[labs.id <= 40])).warnings


def test_descriptions_name_codes_unless_they_vary(records, extract, labs):
    text = np.where(labs.code == "NA", "Sodium", "about patient " + labs.id.astype(str))
    controls = records.prepare(**extract(labs.assign(text=text), description="text")).controls
    assert {"labs: Sodium [NA] (30 days)", "labs: A1C (30 days)"} <= set(controls)
