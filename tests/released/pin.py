"""Pins the checked-out code as a release, with made-up rows: `python -m tests.released.pin tests/released/COMMIT`."""

import json
import sys
import tarfile
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd

from tests.harness.studies import patients, reviewed, run_direct, sslr, write_review, write_study
from tests.released.interface import describe
from tests.released.reviewing import FORMATS, read_queue, review_rows

HERE, HOME = Path(), Path("home")


def output_of(*arguments):
    finished = sslr(*arguments, "--home", HOME)
    assert finished.status == 0, finished.stderr
    return finished.stdout


def run_subgroups():
    settings = {"estimators": ["auto", "ss-dr", "dr"], "subgroups": "arm", "masking": {"keep": [40], "repetitions": 3}}
    for labeled in (120, 160):
        table = patients(labeled, rows=320).assign(arm=["a", "b"] * 160, note="x")
        output_of("run", write_study(HERE, "arms", table, repeats=3, **settings), "--direct")


def run_strata():
    for charts in (60, 90):
        table = reviewed(rows=800, charts=(charts, charts))[0]
        output_of("run", write_review(HERE, table, estimators=None, repeats=3, target_width=0.15), "--direct")


def run_follow_up():
    random, start = np.random.default_rng(0), np.datetime64("2020-01-01")
    table = reviewed(rows=600, charts=(0, 0))[0][["patient", "drug", "w1", "w2"]]
    day = np.where(random.random(600) < 0.2 + 0.1 * table.drug, random.integers(1, 366, 600), 9999)
    left = random.exponential(700, 600).astype(int)
    events = pd.DataFrame({"patient": table.patient, "date": start + day, "code": "bleed"})
    events[day <= left].to_csv("events.csv", index=False)
    tables = {"patients": "follow-up.csv", "events": {"dx": {"path": "events.csv", "features": []}}}
    study = {"data": None, "tables": tables, "index_date": str(start), "outcome": "bleed", "exposure": "drug"}
    for days in (180, 365):
        bleed = {"events": "dx", "codes": "bleed", "take": "presence", "days": [1, days], "follow_up": "last_seen"}
        path = write_study(HERE, "follow-up", table.assign(last_seen=start + left), derived={"bleed": bleed}, **study)
        output_of("run", path, "--direct")


def begin_review(name, suffix, stops):
    """Draws 200 charts, and reports each time that the review has come to one of `stops`."""
    table, truth = reviewed(rows=800, charts=(0, 0))
    table.assign(event=truth.astype(int))[["patient", "event"]].to_csv("outcomes.csv", index=False)
    queue = Path(f"charts.{suffix}")
    settings = {"outcome": "event", "exposure": "drug", "surrogates": ["flag"], "sampling": "queue"}
    settings |= {"data": None, "tables": {"patients": f"{name}.csv", "labels": queue.name}}
    study = write_study(HERE, name, table.drop(columns="event"), repeats=3, target_width=0.15, **settings)
    output_of("sample", study, "--charts", 200, "-o", queue)
    for stop in stops:
        review_rows(queue, stop, unclear=[7], notes={3: "seen, twice", 7: "scan is missing", 40: "asked Åsa"})
        report = run_direct(study, HOME).report
    return study, queue, report


def write_home():
    run_subgroups()
    run_strata()
    run_follow_up()
    begin_review("queue", "csv", stops=(60, 100))
    output_of("simulate", "--designs", 1, "--estimators", "auto", "--repetitions", 2, "--direct")
    # Every table of the report that `export` offers.
    offered = [name.split()[-1] for name, use in describe().items() if "export --table" in name and use == "choice"]
    printed = {}
    for study in sorted(path.name for path in HOME.glob("reports/*")):
        exports = {table: output_of("reports", "export", study, "--table", table) for table in offered}
        printed[study] = {"export": exports, "compare": json.loads(output_of("reports", "compare", study, "--json"))}
    Path("printed.json").write_text(json.dumps(printed, indent=1))
    return [*HERE.glob("*.*"), HOME / "warehouse.duckdb", HOME / "reports", HOME / "simulations"]


def write_review_under_way(suffix):
    """The queue is left at 100 charts. `expected.json` has what this release makes of it then, and later."""
    study, queue, report = begin_review("study", suffix, stops=[100])
    half_done, longer = queue.read_bytes(), Path(f"longer.{suffix}")
    review_rows(queue, 150)
    later = run_direct(study, HOME).report
    output_of("sample", study, "--charts", 260, "-o", longer)
    expected = {"at 100": report | {"report": ""}, "at 150": later | {"report": ""}}
    Path("expected.json").write_text(json.dumps(expected | {"codes of 260": list(read_queue(longer).queue_code)}))
    longer.unlink()
    queue.write_bytes(half_done)
    return list(HERE.glob("*.*"))


def without_owner(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def pack(target, write, *arguments):
    with tempfile.TemporaryDirectory() as folder, chdir(folder), tarfile.open(target, "w:xz") as archive:
        for path in sorted(write(*arguments)):
            archive.add(path, filter=without_owner)


def pin(folder):
    folder.mkdir()
    (folder / "interface.json").write_text(json.dumps(describe(), indent=0, ensure_ascii=False) + "\n", "utf-8")
    pack(folder / "home.tar.xz", write_home)
    for suffix in FORMATS:
        pack(folder / f"review-{suffix}.tar.xz", write_review_under_way, suffix)


if __name__ == "__main__":
    pin(Path(sys.argv[1]).resolve())
