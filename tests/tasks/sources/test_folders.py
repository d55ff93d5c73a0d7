"""Every file of a table is read, or named as skipped."""

import gzip
import json
import pickle
from pathlib import Path

import pandas as pd
import pytest


def test_all_files_with_the_tables_header_are_read(records, patients, clean):
    for name, start in (("a.csv", 0), ("b.txt", 15), ("deeper/part-00000", 30)):
        records.write(f"parts/{name}", patients[start : start + 15])
    patients[45:].to_csv(records.folder / "parts/d.csv.zip", index=False)
    for name in ("README.txt", "_SUCCESS", ".a.csv.crc"):
        records.write(f"parts/{name}", "notes")
    found = records.prepare(data="parts")
    assert found.numbers == clean.numbers and found.notices == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "other"),
    [
        ("parts", "b.json"),
        ("parts", "_old/b.csv"),
        ("parts", "b.txt"),
        ("parts/*.csv", "B.CSV"),
        ("parts/*.csv", "b.csv.gz"),
    ],
)
def test_any_other_is_named(records, patients, path, other):
    records.write("parts/a.csv", patients)
    records.write(f"parts/{other}", "something else")
    assert f"{other} was not read" in records.prepare(data=path).warnings
    assert records.prepare(data=path, accept=[{"skipped-files": "parts"}]).notices == []


@pytest.mark.parametrize("path", ["parts", "parts/*", "parts/*/*.csv"])
def test_partitions_of_text_files_are_columns_too(records, patients, clean, path):
    for town, rows in patients.groupby("town"):
        records.write(f"parts/town={town}/0.csv", rows.drop(columns="town"))
    assert records.prepare(data=path).numbers == clean.numbers


@pytest.mark.parametrize("path", ["parts", "parts/*/*.csv", "parts/**/*.csv"])
def test_a_closed_folder_is_an_error_that_shows_no_value(records, patients, monkeypatch, path):
    def iterdir(folder, listed=Path.iterdir):
        # File modes do not bind root, as whom tests may run.
        if folder.name == "site=SECRET":
            raise PermissionError(13, "Permission denied", str(folder))
        return listed(folder)

    for site, rows in (("A", patients[:30]), ("SECRET", patients[30:])):
        records.write(f"parts/site={site}/0.csv", rows)
    monkeypatch.setattr(Path, "iterdir", iterdir)
    assert "parts/site=...: Permission denied" in records.refusal(data=path)


def test_a_broken_link_is_an_error(records, patients):
    records.write("parts/a.csv", patients)
    (records.folder / "parts/b.csv").symlink_to("gone.csv")
    assert "b.csv: No such file" in records.refusal(data="parts")


@pytest.mark.parametrize("path", ["lake", "lake/*.parquet"])
def test_a_delta_table_is_read_as_its_log_says(records, patients, clean, path):
    def commit(number, *actions):
        records.write(f"lake/_delta_log/{number:020d}.json", "\n".join(map(json.dumps, actions)))

    for name, rows in (
        ("old", patients.assign(z=0)),
        ("a b", patients[:30]),
        ("c", patients[30:]),
        ("stray", patients),
    ):
        records.write(f"lake/{name}.parquet", rows)
    commit(1, {"remove": {"path": "old.parquet"}}, {"add": {"path": "c.parquet"}})
    assert "incomplete" in records.refusal(data=path)
    checkpoint = pd.DataFrame({"add": [{"path": "old.parquet"}, {"path": "a%20b.parquet"}]})
    records.write(f"lake/_delta_log/{0:020d}.checkpoint.parquet", checkpoint)
    assert records.prepare(data=path).numbers == clean.numbers
    commit(2, {"add": {"path": "c.parquet", "deletionVector": {"cardinality": 1}}})
    assert "deletion vectors" in records.refusal(data=path)


def test_an_iceberg_table_is_named(records, patients):
    records.write("lake/data/a.parquet", patients)
    records.write("lake/metadata/v1.metadata.json", "{}")
    assert "an Iceberg table" in records.refusal(data="lake/data")


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (b'{"id": 1, "y": 2}\n', "JSON or NDJSON"),
        (b'[\n {"id": 1}]', "JSON or NDJSON"),
        (b"<html><table>", "an HTML page"),
        (gzip.compress(b"X\n\0\0\0\3"), "an R data file"),
        (pickle.dumps([1]), "a Python pickle"),
        (gzip.compress(b"PAR1\x15"), "Unpack it first"),
    ],
    ids=range(6),
)
def test_a_sound_file_is_never_called_damaged(records, content, named):
    assert named in (message := records.refusal(content)) and "damaged" not in message


def test_a_presets_table_under_another_name_is_named(records, patients):
    records.write("cdm/person.csv", {"person_id": patients.id, "year_of_birth": 1950 + patients.id})
    for name in ("measurement_2.csv", "drug_exposure.json", "concept_class.csv", "notes.csv"):
        records.write(f"cdm/{name}", "a,b\n")
    tables = {"omop": "cdm", "patients": {"path": records.write("a.csv", patients), "id": "id"}}
    found = records.prepare(tables=tables, id=None, index_date="2020-01-01")
    assert found.warnings.startswith("drug_exposure.json, measurement_2.csv lay among the tables")
