import datetime
import decimal
import sys

import duckdb
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlwt

from sslr.errors import InputError
from tasks.fingerprint.stage import fingerprint_data
from tasks.storage.cache import Cache
from tests.harness.stages import prepare


def write_xls(table, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for row, cells in enumerate([list(table), *table.astype(object).to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            if cell == "#DIV/0!":
                sheet.row(row).set_cell_error(column, cell)
            elif not pd.isna(cell):
                sheet.write(row, column, cell)
    book.save(path)


def write_duckdb(table, path):
    with duckdb.connect(path) as connection:
        connection.register("given", table)
        connection.execute('CREATE TABLE "my ""patients""" AS SELECT * FROM given')


WRITERS = {
    "table.parquet": lambda table, path: table.astype({"town": "category", "smoker": bool}).to_parquet(path),
    "indexed.parquet": lambda table, path: table.sample(frac=1, random_state=0).to_parquet(path),
    "table.tsv.gz": lambda table, path: table.to_csv(path, sep="\t", index=False),
    "table.xlsx": lambda table, path: table.to_excel(path, index=False, startrow=2, startcol=1),
    "table.xls": write_xls,
    "table.dta": lambda table, path: table.astype({"town": "category"}).to_stata(path, write_index=False, version=118),
    "table.sav": pyreadstat.write_sav,
    "table.xpt": pyreadstat.write_xport,
    "table.duckdb": write_duckdb,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_numbers(records, patients, clean, name):
    WRITERS[name](patients, str(records.folder / name))
    assert records.prepare(data=name).numbers == clean.numbers


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "table.xpt"])
def test_a_file_cut_short_is_refused(records, patients, name):
    path = records.folder / name
    WRITERS[name](patients, str(path))
    path.write_bytes(path.read_bytes()[: min(path.stat().st_size * 2 // 3, 9000)])
    assert "damaged" in records.refusal(data=name)


@pytest.mark.parametrize("path", ["parts [a]", "parts [a]/*.parquet", "parts [a]/**/p*"])
def test_folders_and_globs(records, patients, clean, path):
    records.write("parts [a]/p1.parquet", patients[:25])
    records.write("parts [a]/p2.parquet", patients[25:].iloc[:, ::-1].astype({"smoker": "float32", "id": str}))
    records.write("parts [a]/_SUCCESS", "")
    assert records.prepare(data=path).numbers == clean.numbers


def test_partition_folders_are_columns(records, patients, clean):
    patients.to_parquet(records.folder / "parts", partition_cols=["town"], index=False)
    assert records.prepare(data="parts").numbers == clean.numbers
    assert "Leeds" not in records.refusal(data="parts", columns={"z": {"max": 0}})
    with Cache(records.folder / "cache") as held:
        before = fingerprint_data(records.study(data="parts"), held).digest
        next(records.folder.glob("parts/town=New*")).rename(records.folder / "parts" / "town=New York")
        assert fingerprint_data(records.study(data="parts"), held).digest != before


def test_an_outcome_missing_from_one_file_of_a_folder_is_refused(records, patients):
    records.write("parts/a.csv", patients[:20])
    records.write("parts/b.csv", patients[20:].rename(columns={"y": "result"}))
    assert "'y': is not in b.csv" in records.refusal(data="parts")


def test_decimals_and_nested_columns(records, patients, clean):
    table = pa.Table.from_pandas(patients.drop(columns="cost"))
    table = table.append_column("cost", pa.array([decimal.Decimal(str(cost)) for cost in patients.cost]))
    table = table.append_column("visits", pa.array([[row, 2] for row in range(60)]))
    table = table.append_column("seen", pa.array([datetime.date(2020, 1, 1 + row % 9) for row in range(60)]))
    pq.write_table(table, records.folder / "table.parquet")
    found = records.prepare(data="table.parquet")
    assert found.numbers == clean.numbers
    assert {each.name for each in found.dataset.dropped} == {"visits", "seen"}


@pytest.mark.parametrize(("name", "cell"), [("a.xlsx", "#DIV/0!"), ("a.xlsx", "=1+1"), ("a.xls", "#DIV/0!")])
def test_a_spreadsheet_error_is_not_an_unlabeled_patient(records, patients, name, cell):
    table = patients.astype({"y": object})
    table.loc[3, "y"] = cell
    if name.endswith(".xls"):
        write_xls(table, str(records.folder / name))
    else:
        table.to_excel(records.folder / name, index=False)
    assert "'y': entries that are not numbers (1 row: 5)" in records.refusal(data=name)


def test_the_sheet_is_found_by_its_columns_or_must_be_named(records, patients, clean):
    path = records.folder / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"about": ["an extract"]}).to_excel(book, sheet_name="Notes")
        patients.to_excel(book, sheet_name="Data", index=False)
    assert records.prepare(data=path.name).numbers == clean.numbers
    book = openpyxl.load_workbook(path)
    book.copy_worksheet(book["Data"])
    book.save(path)
    assert "Set `sheet`" in records.refusal(data=path.name)
    assert "Did you mean 'Data'" in records.refusal(data={"path": path.name, "sheet": "dta"})
    assert records.prepare(data={"path": path.name, "sheet": "data"}).numbers == clean.numbers


def test_value_labels(records, patients):
    labels = {"smoker": {0: "never", 1: "ever"}, "z": {float(patients.z[0]): "refused"}}
    pyreadstat.write_sav(patients, records.folder / "a.sav", variable_value_labels=labels)
    found = records.prepare(data="a.sav", columns={"smoker": {"reference": "never"}})
    assert list(found.of(patients.id)["smoker = ever"]) == list(patients.smoker)
    assert "'z': only some values have labels" in found.warnings
    assert "smoker" in records.prepare(data={"path": "a.sav", "value_labels": False}).controls


@pytest.mark.slow
def test_a_duckdb_table_must_be_named_among_several_and_be_self_contained(records, patients, clean):
    path = records.folder / "a.duckdb"
    write_duckdb(patients, str(path))
    with duckdb.connect(path) as connection:
        connection.execute(f"CREATE VIEW outside AS FROM '{records.folder / records.write('b.csv', patients)}'")
    assert "Name one with `table`" in records.refusal(data=path.name)
    assert "outside that file" in records.refusal(data={"path": path.name, "table": "outside"})
    assert records.prepare(data={"path": path.name, "table": 'MY "patients"'}).numbers == clean.numbers


@pytest.mark.parametrize(
    ("name", "module", "extra"), [("table.xlsx", "openpyxl", "excel"), ("table.sav", "pyreadstat", "stats")]
)
def test_a_missing_reader_names_its_extra(records, patients, monkeypatch, name, module, extra):
    WRITERS[name](patients, str(records.folder / name))
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install 'sslr[{extra}]'" in records.refusal(data=name)


def test_a_refusal_is_not_cached(records, patients, clean, monkeypatch):
    patients[["id", "cost"]].to_excel(records.folder / "costs.xlsx", index=False)
    tables = {"patients": records.write("a.csv", patients.drop(columns="cost")), "joined": {"costs": "costs.xlsx"}}
    study, cache = records.study(tables=tables), records.folder / "cache"
    with Cache(cache) as held:
        with monkeypatch.context() as without_reader, pytest.raises(InputError, match="excel"):
            without_reader.setitem(sys.modules, "openpyxl", None)
            prepare(study, held)
        assert records.run(study, cache).numbers == clean.numbers


def test_a_missing_file_suggests_its_neighbour(records, patients):
    records.write("patients.csv", patients)
    assert "Did you mean 'patients.csv'?" in records.refusal(data="patient.csv")
