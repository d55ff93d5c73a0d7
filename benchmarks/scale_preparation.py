"""Preparation beside the plainest way to read the same files, beside one worker, and beside the last release."""

import os
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import yaml
from threadpoolctl import threadpool_limits

from benchmarks import scale_data
from benchmarks.common import ROOT, ratio_line, require, timed
from benchmarks.scale_runs import compile_in, gain_of_a_second_core, table_of
from benchmarks.sizes import sized
from benchmarks.watched import LAST_RELEASE, Watched, release, watch

NEW_LABELS = 20
ROUNDS = sized(3, 1)
_DISTINCT_EVENTS = """
    SELECT count(*) FROM (
        SELECT DISTINCT id, code, days
        FROM read_parquet($events) events JOIN read_parquet($patients) patients USING (id),
            (VALUES (365), (30)) windows(days)
        WHERE index_date - date BETWEEN 1 AND days
    )
"""


def one_query(folder: Path) -> int:
    with duckdb.connect(config={"threads": 2}) as connection:
        connection.execute("SET enable_progress_bar = false")
        files = {name: str(folder / f"{name}.parquet") for name in ("events", "patients")}
        return connection.execute(_DISTINCT_EVENTS, files).fetchall()[0][0]


def plain_product(folder: Path, threads: int) -> np.ndarray:
    file = pq.ParquetFile(folder / "patients.parquet")
    names = [name for name in file.schema_arrow.names if name not in ("id", "y")]
    product = np.zeros((len(names), len(names)))
    with threadpool_limits(threads, "blas"):
        for batch in file.iter_batches(columns=names, use_threads=threads > 1):
            x = np.array([column.to_numpy() for column in batch.columns])
            product += x @ x.T
    return product


def _require_same_answer(ours: Watched, theirs: Watched) -> None:
    for name in ("estimate", "std_error"):
        require(np.isclose(ours.report["results"][0][name], theirs.report["results"][0][name], rtol=1e-9), name)


def _side_by_side(
    study: Path, old_code: Path, baselines: dict[str, Callable[[], object]]
) -> tuple[dict[str, Watched], dict[str, float]]:
    """Take turns, since the machine's pace drifts. Return each way's median times, and each baseline's."""
    ways = {"two workers": ("2", ROOT), "one worker": ("1", ROOT), LAST_RELEASE: ("2", old_code)}
    runs: dict[str, list[Watched]] = {name: [] for name in ways}
    seconds: dict[str, list[float]] = {name: [] for name in baselines}
    for _ in range(ROUNDS):
        for name, (workers, code) in ways.items():
            # Otherwise a run would share the disk with the writing of what came before it.
            os.sync()
            runs[name].append(watch(study, "--workers", workers, code=code))
            _require_same_answer(runs["two workers"][0], runs[name][-1])
        for name, baseline in baselines.items():
            seconds[name].append(timed(baseline)[0])
    medians = {name: median(own) for name, own in seconds.items()}
    return {name: Watched.median_of(own) for name, own in runs.items()}, medians


def _ratios(runs: dict[str, Watched], last: str, baselines: dict[str, float], target: str) -> Iterator[str]:
    ours, alone, old = (run.seconds_through(last) for run in runs.values())
    work = f"`fingerprint` to `{last}`"
    for baseline, seconds in baselines.items():
        yield ratio_line(work, ours, baseline, seconds, f"at most {target}")
        yield f"The same in {LAST_RELEASE}: {old:.3g} s; {old / seconds:.2f}× its time"
    yield ratio_line(f"{work} on two workers", ours, "on one", alone, "1.6×")
    yield gain_of_a_second_core()


def _changed(study: Path, **keys: object) -> Path:
    changed = study.with_name("changed.yaml")
    changed.write_text(yaml.safe_dump(yaml.safe_load(study.read_text()) | keys))
    return changed


def _add_labels(folder: Path) -> None:
    """Their outcomes are made up, since only the time counts."""
    labels = pq.read_table(folder / "labels.parquet")
    ids = np.setdiff1d(np.arange(len(labels) + NEW_LABELS), labels["id"])[:NEW_LABELS]
    added = pa.table({"id": ids, "y": labels["y"][:NEW_LABELS]})
    pq.write_table(pa.concat_tables([labels, added]), folder / "labels.parquet")


def events() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as name, release(LAST_RELEASE) as old_code:
        folder = Path(name)
        compile_in(ROOT, old_code)
        study, theta = scale_data.write_events(folder)
        runs, seconds = _side_by_side(study, old_code, {"one DuckDB query": partial(one_query, folder)})
        alone = watch(_changed(study, estimators=["auto"]), "--workers", "2").report["timings"]["estimate"]
    yield table_of(runs, theta)
    yield from _ratios(runs, "features", seconds, "2.5×")
    estimating = [runs[name].report["timings"]["estimate"] for name in ("two workers", LAST_RELEASE)]
    yield ratio_line("`estimate`", estimating[0], LAST_RELEASE, estimating[1], "2.5×")
    yield ratio_line("The same without the six checks", alone, f"all seven in {LAST_RELEASE}", estimating[1], "none")


def nightly() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as name, release(LAST_RELEASE) as old_code:
        folder, codes = Path(name), {"now": ROOT, LAST_RELEASE: old_code}
        compile_in(*codes.values())
        study, theta = scale_data.write_events(folder)
        # Any estimator leaves the same records, shards and moments in the cache.
        quick = _changed(study, estimators=["dr"], repeats=1)
        for label, code in codes.items():
            watch(quick, "--direct", code=code, home=folder / label)
        _add_labels(folder)
        runs = {label: watch(study, "--direct", code=code, home=folder / label) for label, code in codes.items()}
    now, old = runs.values()
    _require_same_answer(now, old)
    yield table_of(runs, theta)
    yield ratio_line(
        f"A `--direct` rerun after {NEW_LABELS} new labels", now.seconds, LAST_RELEASE, old.seconds, "2.5×"
    )


def dense() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as name, release(LAST_RELEASE) as old_code:
        folder = Path(name)
        compile_in(ROOT, old_code)
        study, theta = scale_data.write_dense(folder, rows=500_000)
        baselines = {
            "reading in batches and forming X'X on one thread": partial(plain_product, folder, 1),
            "the same on two threads": partial(plain_product, folder, 2),
        }
        runs, seconds = _side_by_side(study, old_code, baselines)
    yield table_of(runs, theta)
    yield from _ratios(runs, "moments", seconds, "1.8×")


def ten_million() -> Iterator[str]:
    runs = {}
    for rows in (1_000_000, 10_000_000):
        with tempfile.TemporaryDirectory() as name:
            compile_in(ROOT)
            study, theta = scale_data.write_events(Path(name), rows)
            os.sync()
            runs[f"{rows:,} patients"] = watch(study, "--workers", "2")
    few, many = runs.values()
    yield table_of(runs, theta)
    for last in ("features", "report"):
        work = f"`fingerprint` to `{last}` for 10 million"
        yield ratio_line(work, many.seconds_through(last), "for 1 million", few.seconds_through(last), "at most 12×")
    yield f"Peak memory for 10 million: {many.gigabytes:.2f} GB (target: under 6)"
