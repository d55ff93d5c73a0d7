"""A value is the same after reading, whatever stored it."""

import datetime

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from tasks.sources.parsing.precision import as_entered, from_32_bits

LEVELS = np.array([5.6, 5.7, -999.9, 5.8] * 15)


def to_duckdb(table, path):
    with duckdb.connect(path) as connection:
        connection.register("given", table)
        connection.execute("CREATE TABLE patients AS FROM given")


NARROW = {
    "a.parquet": lambda table, path: table.to_parquet(path),
    "a.feather": lambda table, path: table.to_feather(path),
    "a.dta": lambda table, path: table.to_stata(path, write_index=False, version=118),
    "a.duckdb": to_duckdb,
    "widened.sav": lambda table, path: pyreadstat.write_sav(table.astype({"hba1c": float}), path),
    "widened.csv": lambda table, path: table.astype({"hba1c": float}).to_csv(path, index=False),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NARROW)
def test_a_32_bit_number_meets_its_threshold_and_its_missing_code(records, patients, name):
    NARROW[name](patients.assign(hba1c=LEVELS.astype(np.float32)), str(records.folder / name))
    found = records.prepare(data=name, missing=[-999.9], cohort=["coalesce(hba1c, 0) >= 5.7"])
    assert sorted(found.table.hba1c) == [5.7] * 15 + [5.8] * 15


def test_32_bit_numbers_become_their_shortest_spelling():
    random = np.random.default_rng(0)
    narrow = np.concatenate(
        [random.integers(0, 2**32, 20_000, np.uint32).view(np.float32), np.float32(random.normal(size=9999).round(3))]
    )
    narrow = narrow[np.isfinite(narrow)]
    np.testing.assert_array_equal(from_32_bits(narrow), [float(str(each)) for each in narrow])


def test_true_doubles_are_left_alone():
    random = np.random.default_rng(0)
    for values in (random.normal(size=999), np.float32(random.normal(size=999)).astype(float), np.arange(999) / 64):
        np.testing.assert_array_equal(as_entered(values), values)


def test_the_tiny_zero_of_a_transport_file_is_zero(records, patients):
    assert len(records.prepare(patients.assign(drinks=[5.397605e-79, 2, 3] * 20), cohort="drinks > 0").table) == 40


def test_arithmetic_does_not_miss_a_threshold_and_a_rounded_export_is_pointed_out(records, patients):
    table = patients.assign(before=5.3, after=[5.7, 5.8, 6.1] * 20, level=[5.69999981, 5.9, 6.2] * 20)
    assert len(records.prepare(table, cohort="after - before >= 0.5").table) == 40
    assert ("rounding", "level >= 5.7") in records.prepare(table, cohort="level >= 5.7").notices


def test_far_dates_do_not_overflow(records, patients):
    ends = pa.array([datetime.datetime(9999, 12, 31), datetime.datetime(2019, 1, 1)] * 30, pa.timestamp("us"))
    table = pa.Table.from_pandas(patients).append_column("end", ends)
    pq.write_table(table, records.folder / "a.parquet", use_deprecated_int96_timestamps=True)
    found = records.prepare(data="a.parquet", cohort="end >= 2020-01-01")
    assert len(found.of(patients.id[::2])) == len(found.table) and found.notices == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "display", "stored"),
    [
        ("a.xpt", "DTDATE9.", 22_081 * 86_400 + 5),
        ("a.xpt", "E8601DT19.", 22_081 * 86_400),
        ("a.xpt", "WORDDATE18.", 22_081),
        ("a.xpt", "MMDDYYS10.", 22_081),
        ("a.dta", "%tdnn/dd/CCYY", 22_081),
        ("a.dta", "%-td", 22_081),
        ("a.dta", "%tcDDmonCCYY_HH:MM", 22_081 * 86_400_000),
        ("a.sav", "SDATE10", (22_081 + 137_775) * 86_400),
    ],
)
def test_display_formats_make_dates(records, patients, name, display, stored):
    write = {"a.xpt": pyreadstat.write_xport, "a.dta": pyreadstat.write_dta, "a.sav": pyreadstat.write_sav}[name]
    write(patients.assign(seen=float(stored)), records.folder / name, variable_format={"seen": display})
    found = records.prepare(data=name, derived={"gap": "seen - 2020-06-14 + cost"}, include=["gap"])
    np.testing.assert_allclose(found.table.gap - found.table.cost, 1)


def test_a_sas_file_in_a_code_page_is_read_with_a_warning(records, patients, clean):
    path = records.folder / "a.xpt"
    pyreadstat.write_xport(patients, path)
    path.write_bytes(path.read_bytes().replace("Zürich".encode(), b"Z\xfcrich "))
    found = records.prepare(data="a.xpt", columns={"town": {"replace": {"Ã…re": "Åre"}}})
    assert found.numbers == clean.numbers and found.notices == [("encoding", "a.xpt")]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["drugs.parquet", "drugs.csv", "drugs.duckdb"])
def test_days_of_moments_follow_the_time_zone(records, patients, name):
    def study(day="2020-06-15", **keys):
        given = {"events": "drugs", "codes": "a", "take": "presence", "days": [0, 0]}
        tables = {"patients": records.write("a.csv", patients), "events": {"drugs": {"path": name, "features": []}}}
        return records.prepare(tables=tables, index_date=day, derived={"given": given}, **keys)

    moments = pd.to_datetime(["2020-06-15 14:30Z", "2020-06-16 01:30Z"] * 15)
    events = pd.DataFrame({"id": range(1, 31), "date": moments, "code": "a"})
    to_duckdb(events, str(records.folder / name)) if name.endswith("duckdb") else records.write(name, events)
    in_utc, local = study(), study(timezone="america/new_york")
    assert (in_utc.table.given.sum(), local.table.given.sum()) == (15, 30)
    assert ("timezone", "drugs.date") in in_utc.notices
    assert "timezone" not in local.warnings + study("2020-09-01").warnings + study(timezone="UTC").warnings


def test_unreadable_dates_can_be_missing(records, patients):
    events = pd.DataFrame({"id": range(1, 61), "date": ["2019-12-20", "2019", "soon"] * 20, "code": "a"})
    tables = {"patients": records.write("a.csv", patients), "events": {"dx": records.write("dx.csv", events)}}
    keys = {"tables": tables, "index_date": "2020-01-01"}
    assert "`partial_dates`" in records.refusal(**keys)
    found = records.prepare(**keys, columns={"dx.date": {"unreadable": "missing", "partial_dates": "middle"}})
    assert list(found.table[["dx: a (365 days)", "dx: a (30 days)"]].sum()) == [40, 20]


@pytest.mark.slow
def test_lists_of_answers_are_not_decimals(records, patients):
    table = patients.assign(history=["1", "1,2", "2,3", "3", "1,3", "2"] * 10)
    assert "lists of answers" in records.refusal(table)
    assert "lists of answers" in records.refusal(data=records.write("a.parquet", table))
    assert "history = 1,2" in records.prepare(table, columns={"history": {"type": "category"}}).controls
    assert records.prepare(table, columns={"history": {"type": "number"}}).of([2]).history.item() == 1.2


@pytest.mark.slow
@pytest.mark.parametrize("spelling", ["1{}0/80", "5'{}\"", "3{}+2", "{}y 3m"])
def test_numbers_in_text_are_pointed_out(records, cohort, spelling):
    table = cohort.assign(reading=[spelling.format(row % 15) for row in range(600)])
    assert records.prepare(table).notices == [("numbers-as-text", "reading")]
    assert records.prepare(table, columns={"reading": {"type": "category"}}).notices == []


def test_bands_are_not(records, cohort):
    assert records.prepare(cohort.assign(band=[f"{low}-{low + 4}" for low in cohort.age // 5 * 5])).notices == []
