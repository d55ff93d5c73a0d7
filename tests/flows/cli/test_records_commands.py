"""`sslr example`, `sslr check` and `sslr init`."""

from pathlib import Path

import pandas as pd
import pytest

from flows.cli import main
from schemas.study.loading import load_study

NHEFS = Path(__file__).parents[3] / "data" / "nhefs.csv"


@pytest.fixture
def sslr(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SSLR_HOME", str(tmp_path / "home"))

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, "".join(capsys.readouterr())

    return run


def test_an_example_passes_the_check_until_it_is_damaged(sslr):
    assert sslr("example", "demo", "--patients", 400)[0] == 0
    status, output = sslr("check", "demo/study.yaml")
    assert status == 0
    assert all(text in output for text in ("400  Patients", "age >= 18", "birth_date: holds dates"))
    with open("demo/patients.csv", "a") as patients:
        patients.write("P0000001,2021-01-01,1960-01-01,F,pipe\n")
    status, output = sslr("check", "demo/study.yaml")
    assert status == 2
    assert "an id appears more than once (2 rows: 2, 402)" in output and "`allowed` (1 row: 402)" in output
    assert "P0000001" not in output and "pipe" not in output


def test_an_example_overwrites_nothing(sslr, tmp_path):
    (tmp_path / "patients.csv").write_text("mine")
    assert sslr("example", ".")[0] == 2
    assert (tmp_path / "patients.csv").read_text() == "mine"


def test_a_draft_of_nhefs_finds_the_id_and_the_leak_and_passes_the_check(sslr):
    arguments = ["init", NHEFS, "--outcome", "WT82_71", "--exposure", "age", "-o", "study.yaml"]
    assert sslr(*arguments)[0] == 0
    study = load_study("study.yaml")
    assert (study.id, study.outcome, study.exposure, study.exclude) == ("seqn", "wt82_71", ["age"], ["wt82"])
    assert sslr("check", "study.yaml")[0] == 0
    assert "exists already" in sslr(*arguments)[1]


def test_a_printed_draft_quotes_odd_names_and_no_values(sslr):
    rows = range(30)
    table = {"y: #1": [row % 4 for row in rows], "null": [row % 7 for row in rows]}
    table |= {"it's, [a] note": [f"SECRET{row}" for row in rows], "lab": ["<SECRET"] + [1.5] * 29}
    pd.DataFrame(table).to_csv("my table.csv", index=False)
    status, draft = sslr("init", "my table.csv", "--outcome", "y: #1", "--exposure", "null")
    Path("draft.yaml").write_text(draft)
    study = load_study("draft.yaml")
    assert (status, study.outcome, study.exposure, study.exclude) == (0, "y: #1", ["null"], ["it's, [a] note"])
    assert "# To resolve: my table.csv, column 'lab'" in draft and "SECRET" not in draft
    assert "Did you mean 'lab'?" in sslr("init", "my table.csv", "--outcome", "labs", "--exposure", "null")[1]
