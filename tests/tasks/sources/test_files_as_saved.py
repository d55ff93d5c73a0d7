"""A file saved in another way gives the same numbers as the clean one, or a message that names the cause."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tasks.sources.readers import charset, delimited, lines


def text(table, **options):
    return table.to_csv(index=False, **options)


def with_lines(table, position, *inserted):
    lines = text(table).splitlines()
    return "\n".join([*lines[:position], *inserted, *lines[position:]]) + "\n"


def respell(table, column, spelling):
    return table.assign(**{column: [spelling(value) for value in table[column]]})


def zipped(members):
    with io.BytesIO() as saved:
        with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
        return saved.getvalue()


def continental(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


SAVED = {
    "byte-order mark": lambda t: text(t).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda t: text(t, sep="\t").encode("utf-16"),
    "UTF-16 without a mark": lambda t: text(t).encode("utf-16-be"),
    "code page": lambda t: text(t).encode("cp1252"),
    "one stray byte": lambda t: text(t).encode().replace("ü".encode(), b"\xfc", 1),
    "gzip": lambda t: gzip.compress(text(t).encode()),
    "decimal commas": lambda t: text(t, sep=";", decimal=","),
    "quoted decimal commas": lambda t: text(t, decimal=","),
    "bars": lambda t: text(t, sep="|"),
    "spaces": lambda t: text(t, sep=" ", na_rep="NA"),
    "R's row names": lambda t: t.set_axis(t.id.astype(str)).to_csv(sep=" ", quoting=2, index_label=False),
    **{
        f"R's row names of a subset, by {sep!r}": lambda t, sep=sep: t.set_axis((3 * t.id).astype(str)).to_csv(
            sep=sep, quoting=2, index_label=False
        )
        for sep in ",;\t"
    },
    "R's row names as words": lambda t: t.set_axis("case" + t.id.astype(str)).to_csv(quoting=2, index_label=False),
    "R's row names without quotes": lambda t: t.set_axis(t.id + 7).to_csv(sep="\t", index_label=False),
    "zip": lambda t: zipped({"extract/patients.csv": text(t), "__MACOSX/._patients.csv": "x"}),
    "zstd": lambda t: pa.compress(text(t).encode(), "zstd", asbytes=True),
    "bcp's empty cells": lambda t: text(t, na_rep="@").replace("@", "\0"),
    "completion time": lambda t: text(t) + "\n(60 rows affected)\n\nCompletion time: 2024-03-05T09:14:07.55-05:00\n",
    "notes": lambda t: text(t) + "\nSource: the registry\nValues are rounded, and in kg\n",
    "notes with empty cells": lambda t: text(t) + "Exported by the registry,,,,,,\n",
    "several totals": lambda t: with_lines(t, 61, "Mean,1,2,3,4,5,", "SD,1,2,3,4,5,"),
    "titles over groups of names": lambda t: "id,y,Baseline,,,smoker,town\n,,z,cost,weight,,\n" + text(t, header=False),
    "Windows line ends": lambda t: text(t, lineterminator="\r\n"),
    "Mac line ends": lambda t: text(t, lineterminator="\r"),
    "no last line end": lambda t: text(t).rstrip(),
    "blank rows": lambda t: with_lines(t, 5, "", "   ", ",,,,,,") + "\n\n",
    "title": lambda t: with_lines(t, 0, "Extract for the y study, 2024", "Outcome,y", ""),
    "declared separator": lambda t: "sep=;\n" + text(t, sep=";"),
    "totals": lambda t: with_lines(t, 61, "Total,1,2,3,4,5,"),
    "database footer": lambda t: with_lines(t, 1, "--,---,-,-,-,-,-") + "\n(60 rows affected)\n",
    "trailing separator": lambda t: text(t).replace("\n", ",\n"),
    "trailing separator below the header": lambda t: text(t).replace("\n", ",\n").replace(",\n", "\n", 1),
    "unnamed index": lambda t: t.to_csv(),
    "all quoted after spaces": lambda t: text(t, quoting=1).replace('","', '", "'),
    "header case and spaces": lambda t: t.rename(columns=lambda name: f" {name.upper()}\u00a0"),
    "level case and spaces": lambda t: t.assign(
        town=[town.upper() if row % 2 else f" {town.replace(' ', '  ')} " for row, town in enumerate(t.town)]
    ),
    "decomposed accents": lambda t: text(t).replace("ü", "u\u0308", 3),
    "row and column order": lambda t: t.iloc[::-1, ::-1],
    **{f"missing as {na}": lambda t, na=na: text(t, na_rep=na) for na in ("NA", "N/A", "NULL", ".", " n/a", "NaN")},
    "yes and no": lambda t: respell(t, "smoker", lambda smokes: "Yes" if smokes else "no"),
    "a stray period": lambda t: text(t).replace("Leeds", "Leeds.", 1),
    "true and false": lambda t: respell(t, "smoker", bool),
    "thousands commas": lambda t: respell(t, "cost", "{:,.2f}".format),
    "thousands spaces": lambda t: respell(t, "cost", lambda cost: f"{cost:,.2f}".replace(",", "\u202f")),
    "thousands points": lambda t: text(respell(t, "cost", continental), sep=";", decimal=","),
    "minus sign": lambda t: text(t).replace("-", "−"),
    "exponents": lambda t: respell(t, "cost", "{:.6E}".format),
    "padded ids": lambda t: respell(t, "id", "{:05d}".format),
    "ids with a point": lambda t: respell(t, "id", float),
}


@pytest.mark.slow
def test_the_clean_file_holds_what_was_written(clean, patients):
    found = clean.of(patients.id)
    assert list(found) == [
        "z",
        "cost",
        "smoker",
        "town = New Leeds",
        "town = Zürich",
        "weight",
        "weight (missing)",
        "label",
    ]
    np.testing.assert_array_equal(found[["z", "cost", "smoker", "label"]], patients[["z", "cost", "smoker", "y"]])
    np.testing.assert_allclose(found["weight"], patients.weight.fillna(patients.weight.mean()), rtol=1e-14)
    np.testing.assert_array_equal(found["weight (missing)"], patients.weight.isna())
    np.testing.assert_array_equal(found["town = Zürich"], patients.town == "Zürich")
    assert clean.dataset.warnings == clean.dataset.dropped == []


@pytest.mark.slow
@pytest.mark.parametrize("way", SAVED)
def test_same_numbers_as_the_clean_file(records, patients, clean, way):
    found = records.prepare(SAVED[way](patients))
    assert found.numbers == clean.numbers
    assert ("[layout" in found.warnings) == ("notes" in way or "totals" in way)


@pytest.mark.parametrize("encoding", ["cp1251", "gbk", "cp1250"])
def test_the_names_in_the_study_tell_the_code_page(records, patients, clean, encoding):
    name = {"cp1251": "возраст", "gbk": "年龄", "cp1250": "věk"}[encoding]
    towns = patients.town.map({"Åre": "A", "New Leeds": "B", "Zürich": "C"})
    saved = text(patients.assign(town=towns).rename(columns={"z": name})).encode(encoding)
    found = records.prepare(saved, exposure=name)
    assert found.numbers == clean.numbers
    assert f"read as {encoding}" in found.warnings


def test_a_stated_encoding_is_used_and_enforced(records, patients):
    towns = patients.town.map({"Åre": "Омск", "New Leeds": "Тверь", "Zürich": "Уфа"})
    path = records.write("table.csv", text(patients.assign(town=towns)).encode("cp1251"))
    assert "town = Уфа" in records.prepare(data={"path": path, "encoding": "cp1251"}).controls
    assert "not valid utf-8" in records.refusal(data={"path": path, "encoding": "utf-8"})


def test_a_first_decimal_after_row_100_000(records):
    rows = [f"{row % 2},{row % 7},{row % 5}" for row in range(100_500)] + ["1,3,2.5"]
    found = records.prepare("y,z,dose\n" + "\n".join(rows), id=None)
    assert found.table["dose"].iloc[-1] == 2.5
    np.testing.assert_array_equal(found.rows.keys, np.arange(100_501))


def test_cells_of_several_lines_across_blocks(records, patients, clean, monkeypatch):
    monkeypatch.setattr(delimited, "_block_size", lambda width: 100)
    table = patients.assign(note=['said "fine",\nand left', "", "5'10\""] * 20)
    assert records.prepare(table, exclude=["note"]).numbers == clean.numbers
    table = table.astype({"z": object})
    table.loc[59, "z"] = "old"
    assert "(1 row: 81)" in records.refusal(table, exclude=["note"])


@pytest.mark.parametrize("order", [[0, 1, 2, 6], [0, 6, 1, 2]])
@pytest.mark.parametrize("cells", [{10: "@a"}, {59: "@a"}, {10: "@a", 11: "@b"}, {10: "@a", 13: "b@"}])
def test_a_stray_quote_does_not_swallow_patients(records, patients, order, cells):
    patients.loc[list(cells), "town"] = list(cells.values())
    message = records.refusal(text(patients.iloc[:, order]).replace("@", '"'))
    assert f"never closed (1 row: {min(cells) + 2})" in message


def test_short_and_long_rows_are_refused_with_their_lines(records, patients):
    message = records.refusal(with_lines(patients, 3, "", "901,1.5", "902,1,2,3,4,1,Leeds,UK"))
    assert "rows without the header's 7 cells (2 rows: 5, 6)" in message


@pytest.mark.parametrize(("delimiter", "spelling"), [(",", '"1,{:03d}"'), (";", "1.{:03d}")])
def test_a_mark_that_may_be_either_needs_the_setting(records, delimiter, spelling):
    rows = [delimiter.join([str(row), str(row % 3), spelling.format(row)]) for row in range(20)]
    path = records.write("table.csv", "\n".join([delimiter.join(["id", "y", "z"]), *rows]))
    assert "Set `decimal" in records.refusal(data=path)
    values = {records.prepare(data={"path": path, "decimal": mark}).of([7]).z.item() for mark in ".,"}
    assert values == {1.007, 1007}


def test_both_decimal_marks_in_one_column_are_refused(records, patients):
    table = patients.astype({"z": str})
    table.loc[4, "z"] = "41,5"
    assert "'z': entries that are not numbers (1 row: 6)" in records.refusal(table)


def test_codes_with_leading_zeros_stay_codes(records, patients):
    found = records.prepare(patients.assign(ward=["007"] * 30 + ["07"] * 20 + ["12"] * 10))
    assert {"ward = 07", "ward = 12"} <= set(found.controls)
    assert "'ward' has leading zeros" in found.warnings
    assert "codes or amounts" in records.refusal(data="table.csv", exposure="ward")


def test_a_file_without_a_header_shows_no_values(records, patients):
    message = records.refusal(patients.to_csv(index=False, header=False))
    assert "no row of column names" in message


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"", "is empty"),
        (b"id,y,z\n", "no patients"),
        (gzip.compress(b"id,y,z\n" + b"1,2,3\n" * 50)[:-9], "damaged"),
        (bytes(range(256)) * 3, "damaged"),
    ],
    ids=["empty", "header only", "cut short", "binary"],
)
def test_files_that_hold_no_table(records, content, complaint):
    assert complaint in records.refusal(content)


def test_names_and_paths_stay_text(records, patients, clean):
    names = {"y": 'y"; DROP TABLE patients; --', "z": "it's z", "id": "select", "cost": "a.b `c` [*]"}
    for file in ('o\'brien [1] %s/"a" b;.csv', "o'brien [1] %s/*.parquet"):
        path = records.write(file, patients.rename(columns=names))
        study = records.study(data=path, id=names["id"], outcome=names["y"], exposure=names["z"])
        found = records.run(study, cache=records.folder / 'it\'s "the" [cache]')
        assert found.numbers == clean.numbers
        assert names["cost"] in found.controls


def test_repeated_column_names_are_refused_unless_excluded(records, patients):
    table = pd.concat([patients, patients[["cost"]].rename(columns=str.upper)], axis=1)
    assert "is the name of two columns" in records.refusal(table)
    assert "cost" not in records.prepare(table, exclude=["cost"]).controls


def test_a_cell_too_many_in_every_row_needs_the_setting(records, patients, clean):
    lacking = text(patients).replace(",town\n", "\n", 1)
    assert "row_names" in records.refusal(lacking)
    path = records.write("table.csv", patients.set_axis("r" + patients.id.astype(str)).to_csv(index_label=False))
    assert "row_names" in records.refusal(data=path)
    assert records.prepare(data={"path": path, "row_names": True}).numbers == clean.numbers


def test_row_names_are_not_shifted_when_the_last_column_is_empty_at_first(records, patients):
    table = patients[::-1][["id", "z", "cost", "y"]].assign(y=np.nan).set_axis([str(row + 1) for row in range(60)])
    assert "row_names" in records.refusal(table.to_csv(quoting=2, index_label=False).replace('""', ""))


def test_a_row_of_units_needs_header_rows(records, patients, clean):
    path = records.write("table.csv", with_lines(patients, 1, ",mmol/l,years,EUR,kg,,"))
    assert "Set `header_rows`" in records.refusal(data=path)
    assert records.prepare(data={"path": path, "header_rows": 2}).numbers == clean.numbers


def test_a_note_among_the_rows_and_a_row_cut_short_are_no_footers(records, patients):
    assert "(1 row: 7)" in records.refusal(with_lines(patients, 5, "", "Second site follows"))
    assert "(1 row: 62)" in records.refusal(text(patients) + "61,0.5")


def test_an_unnamed_column_is_pointed_out_unless_it_counts_rows(records, patients):
    assert records.prepare(patients.to_csv()).notices == []
    assert records.prepare(patients.rename(columns={"cost": ""})).notices == [("left-out-column", "table.csv")]


def test_nul_bytes_beyond_the_first_rows_are_named(records, cohort):
    assert "NUL bytes" in records.refusal(text(cohort)[:-500] + "\0" * 500)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("rows_before", [0, 600])
def test_an_absurd_line_is_refused(records, cohort, monkeypatch, encoding, rows_before):
    for module in (charset, lines):
        monkeypatch.setattr(module, "LONGEST_LINE", 30_000)
    monkeypatch.setattr(delimited, "_block_size", lambda width: 100)
    assert "line too long" in records.refusal((text(cohort[:rows_before]) + "x" * 40_000).encode(encoding))


def test_a_zip_of_several_files_needs_table(records, patients, clean):
    path = records.write("both.zip", zipped({"a.csv": text(patients), "b.csv": text(patients[:9])}))
    assert "holds a.csv, b.csv. Name one file with `table`" in records.refusal(data=path)
    assert records.prepare(data={"path": path, "table": "a"}).numbers == clean.numbers
