"""Any table reads back equal in every format, and any damage gives our own error."""

import csv
import datetime
import gzip
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from schemas.findings import Findings
from schemas.study.sources import Source
from schemas.study.variables import ColumnRule
from sslr.errors import InputError
from tasks.ingest.table import PatientTable
from tasks.sources.readers.opening import open_parts
from tests.tasks.sources.test_formats import write_duckdb, write_xls

SEEDED = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
EPOCH = datetime.date(1970, 1, 1)
# Each starts and ends with a letter, so that it is no number, date or spelling of "missing".
WORDS = st.text("abé ,;|\t\"'=-", max_size=6).map(lambda middle: f"w{' '.join(middle.split())}w")
CELLS = {
    "amount": st.integers(-(10**9), 10**9).map(lambda units: units / 100),
    "tiny": st.integers(1, 999).map(lambda units: float(f"{units}e-9")),
    "count": st.integers(0, 10**6),
    "day": st.dates(datetime.date(1901, 1, 1), datetime.date(2200, 1, 1)),
    "word": WORDS,
}
ROWS = st.lists(
    st.fixed_dictionaries({name: st.none() | cell for name, cell in CELLS.items()}), min_size=1, max_size=12
)
FIRST = {"amount": 0.5, "tiny": 1e-9, "count": 7, "day": datetime.date(2020, 1, 31), "word": "wordy"}


def as_text(table, path, day="%Y-%m-%d", **options):
    days = [None if each is None else each.strftime(day) for each in table.day]
    table.assign(day=days).to_csv(path, index=False, **options)


def to_stata(table, path):
    pyreadstat.write_dta(table.assign(word=table.word.fillna("")), path)


WRITERS = {
    "plain.csv": as_text,
    "excel.csv": lambda t, p: as_text(t, p, "%m/%d/%Y", encoding="utf-8-sig", lineterminator="\r\n"),
    "continental.csv": lambda t, p: as_text(t, p, "%d.%m.%Y", sep=";", decimal=",", encoding="cp1252"),
    "unicode.txt": lambda t, p: as_text(t, p, "%d%b%Y", sep="\t", encoding="utf-16", na_rep="NULL"),
    "quoted.psv": lambda t, p: as_text(t, p, sep="|", quoting=csv.QUOTE_ALL, na_rep="NA"),
    **dict.fromkeys(["a.csv.gz", "a.csv.bz2", "a.csv.xz", "a.csv.zip"], as_text),
    "a.parquet": lambda t, p: t.to_parquet(p),
    "a.feather": lambda t, p: t.to_feather(p),
    "a.duckdb": write_duckdb,
    "a.xlsx": lambda t, p: t.to_excel(p, index=False),
    "a.xls": lambda t, p: write_xls(t.assign(day=[each and each.isoformat() for each in t.day]), p),
    "a.dta": to_stata,
    "a.sav": pyreadstat.write_sav,
    "a.xpt": pyreadstat.write_xport,
}


def read(path, scratch):
    findings = Findings()
    parts = open_parts(Source(path=str(path)), frozenset(["id"]), scratch, findings)
    table = PatientTable("a", parts, "id", findings)
    table.load(table.names)
    columns = {key: table.column(key, ColumnRule(), needs_dates=True) for key in table.names}
    table.ids()
    findings.raise_problems({})
    return columns


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
@settings(SEEDED, max_examples=15)
@given(rows=ROWS)
def test_a_random_table_reads_back_equal(name, rows):
    rows = [FIRST, *rows]
    table = pd.DataFrame(rows).assign(id=range(len(rows)))
    with tempfile.TemporaryDirectory() as folder:
        WRITERS[name](table, f"{folder}/{name}")
        found = read(Path(folder, name), Path(folder))
    for key in ("id", "amount", "tiny", "count"):
        np.testing.assert_array_equal(found[key].values, table[key].astype(float))
    np.testing.assert_array_equal(
        found["day"].values, [(row["day"] - EPOCH).days if row["day"] else np.nan for row in rows]
    )
    words = [None if np.isnan(code) else found["word"].levels[int(code)] for code in found["word"].values]
    assert words == [row["word"] for row in rows]


SOUND = b'id,amount,day,word\n1,0.5,2020-01-31,"a, b"\n2,"1,234.5",2021-12-01 10:00Z,c\n3,NA,,d\n4,7,31JAN2020,"e\nf"\n'
PIECES = st.sampled_from(
    [b'"', b",", b";", b"\t", b" ", b"\n", b"\r", b"\0", b"\xff\xfe", b"\xc3", b"9" * 30, b"e999", b"-", b"Total"]
)
EDITS = st.lists(
    st.tuples(st.integers(0, len(SOUND)), st.integers(0, 30), PIECES | st.binary(max_size=4)), min_size=1, max_size=5
)


@pytest.mark.slow
@settings(SEEDED, max_examples=400)
@given(edits=EDITS, is_compressed=st.booleans())
def test_damaged_text_is_read_or_refused_in_our_own_words(edits, is_compressed):
    content = gzip.compress(SOUND, mtime=0) if is_compressed and len(edits) == 1 else SOUND
    for position, removed, inserted in edits:
        content = content[:position] + inserted + content[position + removed // 3 :]
    with tempfile.TemporaryDirectory() as folder, suppress(InputError):
        Path(folder, "a.csv").write_bytes(content)
        lengths = {len(column.values) for column in read(Path(folder, "a.csv"), Path(folder)).values()}
        assert len(lengths) <= 1
