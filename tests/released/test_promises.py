"""Each folder here is one release: its interface, and a home that it wrote from the studies in the same archive."""

import csv
import io
import json
from pathlib import Path

import duckdb
import pytest

from tests.harness.studies import assert_same_numbers, run_direct, sslr
from tests.released.frozen import assert_released_numbers, unpack
from tests.released.interface import REQUIRED, describe

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
# The first release's archive has one study, and no record of what its commands printed.
each_later_release = pytest.mark.parametrize(
    "release", [folder for folder in RELEASES if folder.name != "ad43b26"], ids=lambda folder: folder.name
)
each_study = pytest.mark.parametrize("study", ["arms", "review", "queue", "follow-up"])


def test_the_releases_are_frozen():
    assert {"ad43b26", "ff89a06"} <= {release.name for release in RELEASES}


@pytest.mark.slow
@each_release
def test_the_released_interface_is_still_there(release):
    released, now = json.loads((release / "interface.json").read_text(encoding="utf-8")), describe()
    assert [name for name in released if name not in now] == []
    # What was required may become optional.
    assert {name: now[name] for name, use in released.items() if use not in (REQUIRED, now[name])} == {}

    def owner(name):
        return name[: max(map(name.rfind, ".( "))]

    owners = set(map(owner, released))
    required = {name for name, use in now.items() if use == REQUIRED != released.get(name) and owner(name) in owners}
    # Only a timed event needs these, which is a further form under `derived`.
    assert required <= {"study.derived.time", "study.derived.horizon"}


@pytest.fixture
def folder(release, tmp_path):
    return unpack(release / "home.tar.xz", tmp_path)


def assert_holds(found, stored):
    """Later releases may add fields."""
    if isinstance(stored, dict):
        for name, value in stored.items():
            assert_holds(found[name], value)
    elif isinstance(stored, list):
        for pair in zip(found, stored, strict=True):
            assert_holds(*pair)
    else:
        assert found == stored


def reports(folder, *arguments):
    finished = sslr("reports", *arguments, "--home", folder / "home")
    assert finished.status == 0, finished.stderr
    return finished.stdout


@pytest.mark.slow
@each_release
def test_a_released_home_lists_shows_exports_and_compares(folder):
    stored = [json.loads(path.read_text()) for path in sorted(folder.glob("home/reports/arms/*/report.json"))]
    assert [group["name"] for group in stored[1]["subgroups"]] == ["a", "b"]
    assert [row["version"] for row in json.loads(reports(folder, "list", "arms", "--json"))] == [1, 2]
    for report in stored:
        shown = json.loads(reports(folder, "show", "arms", report["version"], "--json"))
        assert_holds(shown | {"report": "report.html"}, report)
        assert report["summary"][0] in reports(folder, "show", "arms", report["version"])
    for table in ("results", "labeled_only", "diagnostics", "sensitivity", "masking", "balance", "steps", "dropped"):
        exported = list(csv.DictReader(io.StringIO(reports(folder, "export", "arms", "--table", table))))
        assert len(exported) == sum(len(report[table]) for report in stored) > 0
        assert exported[0].keys() >= stored[0][table][0].keys()
    compared = json.loads(reports(folder, "compare", "arms", "--json"))
    assert compared["data"]["labeled"] == {"before": 120, "after": 160}
    assert compared["results"][0]["change"] == stored[1]["results"][0]["estimate"] - stored[0]["results"][0]["estimate"]


@pytest.mark.slow
@each_release
def test_a_released_home_takes_new_versions_and_keeps_the_old(folder):
    home = folder / "home"

    def old_rows():
        tables = ("versions", "results", "diagnostics", "simulation_versions", "simulation_results")
        with duckdb.connect(home / "warehouse.duckdb", read_only=True) as db:
            return [
                db.execute(
                    f"SELECT COLUMNS(lambda name: name != 'outcome_name') FROM {table} "
                    f"WHERE version <= {1 if 'simulation' in table else 2} ORDER BY ALL"
                ).fetchall()
                for table in tables
            ]

    rows, files = old_rows(), {path: path.read_bytes() for path in home.glob("*/*/v*/report.*")}
    assert all(rows) and len(files) == 2 * len(list(home.glob("*/*/v*"))) >= 6
    report = run_direct(folder / "arms.yaml", home).report
    assert (report["version"], report["new_version"]) == (3, True)
    assert_same_numbers(report, json.loads((home / "reports/arms/v0002/report.json").read_text()))
    assert "Version 1, ss-proj" in Path(report["report"]).read_text()
    assert "version 2 against version 3" in reports(folder, "compare", "arms")
    options = ("--designs", "1", "--estimators", "auto", "--repetitions", 3, "--direct", "--json", "--home", home)
    assert sslr("simulate", *options).report["version"] == 2
    assert old_rows() == rows
    assert {path: path.read_bytes() for path in files} == files


def stored_reports(folder, study):
    return [json.loads(path.read_text()) for path in sorted(folder.glob(f"home/reports/{study}/*/report.json"))]


@pytest.mark.slow
@each_later_release
@each_study
def test_each_stored_report_opens_whole(folder, study):
    stored, printed = stored_reports(folder, study), json.loads((folder / "printed.json").read_text())[study]
    listed = [row for row in json.loads(reports(folder, "list", "--json")) if row["study"] == study]
    assert [row["version"] for row in listed] == [1, 2]
    for report, row in zip(stored, listed, strict=True):
        assert_holds(row, {name: report[name] for name in ("cohort", "summary", "warnings")})
        shown = json.loads(reports(folder, "show", study, report["version"], "--json"))
        assert f"Version {report['version']}" in Path(shown["report"]).read_text()
        assert_holds(shown | {"report": "report.html"}, report)
        assert report["summary"][0] in reports(folder, "show", study, report["version"])
    assert_holds(json.loads(reports(folder, "compare", study, "--json")), printed["compare"])
    assert "version 1 against version 2" in reports(folder, "compare", study)
    assert len(printed["export"]) >= 14
    for table, text in printed["export"].items():
        released = list(csv.reader(io.StringIO(text)))
        exported = csv.reader(io.StringIO(reports(folder, "export", study, "--table", table)))
        # New columns may follow the released ones.
        assert [row[: len(released[0])] for row in exported] == released, table


@pytest.mark.slow
@each_later_release
@each_study
def test_each_stored_study_gives_its_numbers_again(folder, study):
    latest = stored_reports(folder, study)[-1]
    report = run_direct(folder / f"{study}.yaml", folder / "home", "--force").report
    if study != "follow-up":
        assert_released_numbers(report, latest)
        return
    # Leaving may now depend on the controls. Here it does not, so the answer moves by little.
    now, then = report["results"][0], latest["results"][0]
    assert now["estimate"] == pytest.approx(then["estimate"], abs=0.25 * then["std_error"])
    assert now["std_error"] == pytest.approx(then["std_error"], rel=0.1)
    assert report["review"]["kind"] == latest["review"]["kind"] == "follow-up"
