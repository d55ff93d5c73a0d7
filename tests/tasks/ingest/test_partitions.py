"""However the sources are cut into tasks, the shards and the findings are the same."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pytest

from flows.pipeline import Pipeline
from flows.runtime.stages import Stages
from sslr.data.splits import hashed_folds
from tasks.ingest.buckets import deal_by_id, event_ids
from tasks.storage.exchange import collect, pieces_for
from tasks.storage.warehouse import open_home
from tasks.storage.workspace import Workspace

FINE = {
    "tasks.sources.readers.part.SLICE_ROWS": 100,
    "tasks.sources.readers.part.BATCH_ROWS": 50,
    "tasks.ingest.events.EVENTS_PER_BUCKET": 150,
    "tasks.ingest.events.IDS_PER_TASK": 25,
    "tasks.ingest.identity.IDS_PER_TASK": 25,
    "tasks.ingest.patients.CELLS_PER_TASK": 100,
}


@pytest.fixture
def cut_finely(monkeypatch):
    def cut():
        for name, value in FINE.items():
            monkeypatch.setattr(name, value)

    return cut


@pytest.fixture
def labs():
    random = np.random.default_rng(3)
    return pd.DataFrame(
        {
            "id": random.integers(1, 64, 600),
            "date": pd.Timestamp("2021-01-01") - pd.to_timedelta(random.integers(1, 500, 600), "D"),
            "code": random.choice(["a1c", "A1C", "ldl", "na", ""], 600),
            "value": random.lognormal(0, 4, 600),
        }
    )


def with_events(records, patients, events, file="labs.parquet", **keys):
    if file.endswith(".arrow"):
        pyarrow.feather.write_feather(events, records.folder / file, chunksize=50)
    else:
        events.to_parquet(records.folder / file, row_group_size=50, index=False)
    table = {"path": file, "value": "value", "features": ["count", "mean"]}
    tables = {"patients": records.write("people.csv", patients), "events": {"labs": table}}
    return {"tables": tables, "index_date": "2021-01-01", **keys}


@pytest.mark.parametrize("file", ["labs.parquet", "labs.arrow"])
@pytest.mark.parametrize("spelled", ["{}", "patient-{}-of-the-northern-site"])
def test_partitions_change_no_shard_and_no_finding(records, patients, labs, cut_finely, file, spelled):
    patients = patients.assign(id=patients.id.map(spelled.format))
    labs = labs if spelled == "{}" else labs.assign(id=labs.id.map(spelled.format))
    keys = with_events(records, patients, labs, file)
    whole = records.prepare(**keys)
    cut_finely()
    cut = records.prepare(**keys)
    assert cut.numbers == whole.numbers and "labs: A1C, mean value (365 days)" in cut.controls
    assert (cut.dataset.dropped, cut.dataset.notices) == (whole.dataset.dropped, whole.dataset.notices)
    assert cut.dropped("no code") == [("labs", (labs.code == "").sum())]
    assert cut.dropped("no patient's") == [("labs", ((labs.code != "") & ~labs.id.astype(str).isin(patients.id)).sum())]


def test_every_problem_comes_at_once_with_its_rows_from_all_slices(records, patients, labs, cut_finely):
    labs = labs.assign(id=labs.id.astype("Int64"), code="ldl", value=1.0)
    labs.loc[[3, 420], "id"] = None
    labs.loc[[99, 100, 599], "value"] = -1
    labs.loc[250, "code"] = "hdl"
    patients = patients.astype({"cost": str})
    patients.loc[57, "cost"] = "twelve"
    rules = {"value": {"min": 0}, "code": {"allowed": ["l*"]}}
    cut_finely()
    refusal = records.refusal(**with_events(records, patients, labs, columns=rules))
    assert "The records have 4 problems" in refusal
    assert "column 'id': no id (2 rows: 4, 421)" in refusal
    assert "values below the minimum of 0 (3 rows: 100, 101, 600)" in refusal
    assert "not among those `allowed` (1 row: 251)" in refusal
    assert "column 'cost': entries that are not numbers (1 row: 59)" in refusal


@pytest.mark.parametrize("showing", [0, 599], ids=["first", "last"])
def test_one_row_settles_the_order_of_dates_for_every_slice(records, patients, labs, cut_finely, showing):
    labs["date"] = pd.Timestamp("2020-12-03")
    labs.loc[showing, "date"] = pd.Timestamp("2020-12-25")
    expected = records.prepare(**with_events(records, patients, labs)).numbers
    cut_finely()
    written = labs.assign(date=labs.date.dt.strftime("%m/%d/%Y"))
    assert records.prepare(**with_events(records, patients, written)).numbers == expected


def test_slices_cannot_each_have_their_own_order_of_dates(records, patients, labs, cut_finely):
    cut_finely()
    mixed = labs.assign(date=["25/12/2020"] * 500 + ["12/25/2020"] * 100)
    assert "not dates (100 rows: 501, 502," in records.refusal(**with_events(records, patients, mixed))


def test_slices_cannot_each_have_their_own_decimal_mark(records, patients, labs, cut_finely):
    cut_finely()
    expected = records.prepare(**with_events(records, patients, labs.assign(value=[1.5] * 500 + [1234] * 100))).numbers
    keys = with_events(records, patients, labs.assign(value=["1,5"] * 500 + ["1.234"] * 100))
    assert "column 'value': some rows seem to have a decimal point and others a decimal comma" in records.refusal(
        **keys
    )
    keys["tables"]["events"]["labs"]["decimal"] = ","
    assert records.prepare(**keys).numbers == expected
    keys = with_events(records, patients, labs.assign(value=["1,5"] * 500 + ["1234"] * 100))
    assert records.prepare(**keys).numbers == expected


def test_an_id_has_one_bucket_however_it_is_stored_and_buckets_fill_evenly(tmp_path):
    def buckets(ids):
        table = pa.table({"id": event_ids(ids)[0], "row": np.arange(len(ids))})
        dealt = deal_by_id(table, 8, Workspace(str(tmp_path)), "ids")
        found = np.empty(len(ids), int)
        for bucket in range(8):
            found[collect(pieces_for(bucket, [dealt]))[0]["row"]] = bucket
        return found.tolist()

    numbers = list(range(0, 8_000_000, 1000))
    expected = buckets(pa.array(numbers))
    for form in (pa.array(numbers, pa.float64()), pa.array([f"{number:012d}" for number in numbers])):
        assert buckets(form) == expected
    assert buckets(pa.array([*numbers, -1, 2**63 - 1]))[:-2] == expected
    words = [f"Ärzte-{number}-north" for number in numbers]
    assert buckets(pa.array([*words, "x" * 500]))[:-1] == buckets(pa.array(words))
    assert min(*np.bincount(expected), *np.bincount(buckets(pa.array(words)))) > 850


def test_shards_hold_each_rows_fold_which_keeps_a_cluster_together(records, patients):
    table = patients.assign(site=patients.id % 20)
    rows = records.prepare(table, cluster="site", seed=7).rows
    np.testing.assert_array_equal(rows.folds, hashed_folds(rows.clusters, 7))
    assert len(set(rows.folds)) == 5 and len(set(zip(rows.clusters, rows.folds, strict=True))) == 20
    assert (records.prepare(table, cluster="site", seed=8).rows.folds != rows.folds).any()


def test_table_one_is_the_same_from_many_shards(records, patients, monkeypatch):
    table = patients.assign(stamp=1.7e12 + patients.id**2)
    monkeypatch.setattr("tasks.storage.shards.writing.SHARD_ROWS", 7)
    found = records.prepare(table)
    [profile], features = found.dataset.profiles, found.table.drop(columns="label")
    centred = features - features.iloc[0]
    np.testing.assert_allclose(profile.means, features.mean(), rtol=1e-12)
    np.testing.assert_allclose(profile.sds, centred.std(ddof=0), rtol=1e-12)
    np.testing.assert_allclose(profile.slopes, centred.cov().z / centred.z.var(), rtol=1e-10)


def test_each_stage_of_preparation_shows_its_progress_up_to_the_end(records, patients, labs, cut_finely):
    class Watched(Stages):
        def progress(self, share):
            shares.setdefault(self._name, []).append(share)

    shares = {}
    cut_finely()
    study = records.study(**with_events(records, patients, labs))
    with Pipeline(study, open_home(records.folder / "home"), Watched()) as pipeline:
        pipeline.run_through("features")
    assert list(shares) == ["ingest", "validate", "features"]
    for own in shares.values():
        assert own == sorted(own) and own[0] < 0.9 and own[-1] == pytest.approx(1)
