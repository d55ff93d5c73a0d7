import csv
import io
import json

import pytest

from tasks.report.versions import store_version
from tasks.storage.warehouse import open_home
from tests.harness.content import made_up_content, result
from tests.harness.studies import sslr


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = open_home(tmp_path_factory.mktemp("home"))
    first = {"estimators": ["ss-proj", "sr"]}
    second = {"estimators": ["ss-proj", "dr"], "seed": 3}
    store_version(home, made_up_content(settings=first, results=[result(), result("sr")]))
    rows = [result(estimate=-0.15), result("dr")]
    store_version(home, made_up_content(labeled=260, unlabeled=740, data="d2", settings=second, results=rows))
    store_version(home, made_up_content("other"))
    return home.root


def test_versions_are_listed(home):
    lines = sslr("reports", "--home", home).stdout.splitlines()
    assert [line.split()[:2] for line in lines[1:]] == [["demo", "1"], ["demo", "2"], ["other", "1"]]
    assert "age: -0.150 (-0.185 to -0.115)" in lines[2]
    listed = sslr("reports", "--json", "--home", home, "list", "demo").report
    assert [(item["version"], item["cohort"]["labeled"]) for item in listed] == [(1, 200), (2, 260)]


def test_one_version_is_shown(home):
    assert "0.150 kg lower" in sslr("reports", "show", "demo", "--home", home).stdout
    assert sslr("reports", "show", "demo", "v1", "--json", "--home", home).report["results"][0]["estimate"] == -0.174


def test_results_are_exported_at_full_precision(home, tmp_path):
    rows = list(csv.DictReader(io.StringIO(sslr("reports", "export", "demo", "--home", home).stdout)))
    assert [row["version"] + row["estimator"] for row in rows] == ["1ss-proj", "1sr", "2ss-proj", "2dr"]
    assert float(rows[0]["ci_low"]) == result().ci_low
    sslr("reports", "export", "demo", "2", "--output", tmp_path / "out.csv", "--home", home)
    assert list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines())) == rows[2:]


@pytest.mark.parametrize("table", ["labeled_only", "diagnostics", "sensitivity", "masking", "balance", "dropped"])
def test_an_empty_table_still_has_its_header(home, table):
    [header] = sslr("reports", "export", "demo", "--table", table, "--home", home).stdout.splitlines()
    assert header.startswith("study,version,")


def test_a_comparison_says_what_changed(home):
    text = sslr("reports", "compare", "demo", "--home", home).stdout
    for words in ("labeled: 200 -> 260", "seed: 0 -> 3", "added dr; removed sr", "Software: unchanged", "not run"):
        assert words in text
    compared = json.loads(sslr("reports", "compare", "demo", "1", "2", "--json", "--home", home).stdout)
    assert set(compared["data"]) == {"fingerprint", "labeled", "unlabeled"}
    assert [row["change"] for row in compared["results"]] == [pytest.approx(0.024), None, None]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["show", "dem"], "It has: demo, other"),
        (["list", "dem"], "It has: demo, other"),
        (["show", "demo", "9" * 30], "Its latest is 2"),
        (["compare", "other"], "only one version"),
        (["export", "demo", "--output", "no/such/folder/out.csv"], "Cannot write"),
    ],
)
def test_mistakes_are_explained(home, arguments, words):
    finished = sslr("reports", *arguments, "--home", home)
    assert finished.status == 2 and words in finished.stderr


def test_looking_creates_no_home(tmp_path):
    assert "no reports yet" in sslr("reports", "--home", tmp_path / "none").stdout
    assert sslr("reports", "show", "demo", "--home", tmp_path / "none").status == 2
    assert not (tmp_path / "none").exists()
