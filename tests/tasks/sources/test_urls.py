"""Sources behind an fsspec URL. tests/tasks/cluster/test_remote.py has them on S3."""

from pathlib import Path

import fsspec
import pandas as pd
import pytest

from tasks.fingerprint.stage import fingerprint_data
from tasks.storage.cache import Cache


@pytest.fixture
def bucket(records):
    """Copies the test's folder to a URL, and returns that."""
    filesystem, root = fsspec.filesystem("memory"), f"/{records.folder.name}"

    def upload():
        for file in filter(Path.is_file, records.folder.rglob("*")):
            filesystem.pipe(f"{root}/{file.relative_to(records.folder)}", file.read_bytes())
        return f"memory://{root[1:]}"

    yield upload
    if filesystem.exists(root):
        filesystem.rm(root, recursive=True)


@pytest.mark.parametrize("path", ["a.parquet", "a.csv", "parts", "parts/*/*.parquet"])
def test_a_file_a_folder_and_a_glob_read_as_they_do_on_disk(records, patients, clean, bucket, path):
    records.write("a.parquet", patients)
    records.write("a.csv", patients)
    for town, rows in patients.groupby("town"):
        records.write(f"parts/town={town}/0.parquet", rows.drop(columns="town"))
    assert records.prepare(data={"path": f"{bucket()}/{path}"}).numbers == clean.numbers


def test_a_meds_dataset(records, patients, bucket):
    events = {"subject_id": [*range(1, 61), *range(1, 30)], "code": ["MEDS_BIRTH"] * 60 + ["LAB"] * 29}
    days = pd.to_datetime([f"19{10 + number}-03-01" for number in range(60)] + ["2020-06-01"] * 29)
    records.write("meds/data/0.parquet", events | {"time": days})
    tables = {"patients": records.write("a.csv", patients)}
    expected = records.prepare(tables=tables | {"meds": "meds"}, index_date="2021-01-01")
    found = records.prepare(tables=tables | {"meds": {"path": f"{bucket()}/meds"}}, index_date="2021-01-01")
    assert found.numbers == expected.numbers and "meds: LAB (365 days)" in found.controls


def test_a_queue_behind_a_url_is_not_taken_for_one_yet_to_be_drawn(records, patients, bucket):
    tables = {"patients": records.write("a.csv", patients.drop(columns="y"))}
    records.write("b.csv", patients[["id", "y"]])
    tables["labels"] = {"path": f"{bucket()}/b.csv"}
    assert "`sampling: queue` needs this column" in records.refusal(tables=tables, sampling="queue")


def test_the_fingerprint_follows_what_is_behind_the_url(records, patients, bucket):
    def fingerprint(table):
        records.write("a.csv", table)
        return fingerprint_data(records.study(data={"path": f"{bucket()}/a.csv"}), cache).digest

    with Cache(records.folder.with_name(f"{records.folder.name}-cache")) as cache:
        assert fingerprint(patients) == fingerprint(patients) != fingerprint(patients.replace("New Leeds", "New Lords"))


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("{bucket}/b.csv", "b.csv. Check the URL. Did you mean 'a.csv'?"),
        ("nodriver://bucket/a.csv", "install its fsspec driver"),
        ("sftp://me:hunter2@localhost/a.csv", "cannot hold a password"),
        ("zip://a.csv::memory://a.zip", "no chain of them"),
    ],
)
def test_a_url_that_cannot_be_read_is_named(records, patients, bucket, url, expected):
    records.write("a.csv", patients)
    refusal = records.refusal(data={"path": url.format(bucket=bucket())})
    assert expected in refusal and "hunter2" not in refusal
