import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flows.pipeline import run_study
from flows.runtime.stages import Stages
from sslr.errors import RunError
from tasks.cluster import open_executor
from tasks.features import building
from tasks.ingest import stage as ingest_stage
from tasks.storage.shards import writing
from tasks.storage.shards.reading import load_shard
from tasks.storage.warehouse import open_home


@pytest.fixture
def table(cohort):
    """Columns that are kept as they are, between others that are filled in, recoded, expanded and sparse."""
    random, count = np.random.default_rng(2), len(cohort)
    return cohort.assign(
        z=1 + (cohort.z > 28),
        town=random.choice(["a", "b", "c"], count),
        weight=np.where(random.random(count) < 0.2, np.nan, random.normal(70, 9, count)),
        clinic=random.permutation([f"clinic {number % 40}" for number in range(count)]),
        smoker=random.integers(0, 2, count),
    )


KEYS = {"derived": {"old": "age > 70"}, "terms": [{"polynomial": ["crp"]}]}


def borrow(monkeypatch):
    monkeypatch.setattr(building, "FEWEST_CELLS_BORROWED", 0)


@pytest.mark.parametrize("conditions", [[], ["age > 30"]])
def test_borrowing_shards_have_the_same_rows_and_less_to_store(records, table, monkeypatch, conditions):
    monkeypatch.setattr(writing, "SHARD_ROWS", 200)
    copied = records.prepare(table, cohort=conditions, **KEYS)
    borrow(monkeypatch)
    borrowing = records.prepare(table, cohort=conditions, **KEYS)
    pd.testing.assert_frame_equal(borrowing.table, copied.table, check_exact=True)
    assert borrowing.dataset.profiles == copied.dataset.profiles
    assert len(copied.dataset.shards) == 3
    for light, whole in zip(borrowing.dataset.shards, copied.dataset.shards, strict=True):
        saved = os.path.getsize(whole.url) - os.path.getsize(light.url)
        assert saved == pytest.approx(8 * whole.rows * len(["age", "crp", "weight", "smoker"]), abs=64)


@pytest.mark.parametrize("every", [1, 7, 10_000])
def test_chosen_rows_are_those_of_the_whole_shard(records, table, monkeypatch, every):
    borrow(monkeypatch)
    [shard] = records.prepare(table, cohort=["age > 30"], **KEYS).dataset.shards
    whole = load_shard(shard)
    chosen = np.arange(1, len(whole) + 1) % every == 0
    some = load_shard(shard, lambda rows: np.isin(rows.keys, whole.keys[chosen]))
    np.testing.assert_array_equal(some.to_array(), whole.to_array()[chosen])
    np.testing.assert_array_equal(some.folds, whole.folds[chosen])


def test_the_digests_follow_the_borrowed_values_and_not_the_labels(records, table, monkeypatch):
    borrow(monkeypatch)
    cache = records.folder / "cache"
    first = records.run(records.study(table), cache)
    relabeled = records.run(records.study(table.assign(y=-table.y)), cache)
    changed = records.run(records.study(table.assign(crp=table.crp.mask(table.id == 7, 2.25))), cache)
    assert first.numbers[0] == relabeled.numbers[0] != changed.numbers[0]
    assert changed.of([7]).crp.item() == 2.25


@pytest.mark.parametrize("lose", ["a column", "the list", "the original home"])
def test_lost_records_are_never_read_from(records, table, monkeypatch, lose):
    borrow(monkeypatch)
    study, cache = records.study(table), records.folder / "cache"
    first = records.run(study, cache)
    [shard] = first.dataset.shards
    if lose == "the original home":
        cache = shutil.move(cache, records.folder / "moved")
    else:
        listed = Path(shard.borrowed)
        os.unlink(listed if lose == "the list" else max(listed.parent.iterdir(), key=os.path.getsize))
        with pytest.raises(RunError, match="Cannot read the prepared records"):
            load_shard(shard)
    assert records.run(study, cache).table.equals(first.table)


def test_shards_in_a_storage_are_whole(records, table, monkeypatch):
    borrow(monkeypatch)
    assert records.prepare(table, storage=str(records.folder / "shared")).dataset.shards[0].borrowed is None


@pytest.mark.slow
def test_workers_give_the_same_report_from_borrowing_shards(records, table, monkeypatch):
    study = records.study(table, adjust="flexible", subgroups="smoker", estimators=["auto", "s-ssl"], repeats=2)

    def results(name, workers):
        home = open_home(str(records.folder / name))
        report = run_study(study, home, Stages(), lambda: open_executor(home, None, workers, direct=True)).report
        assert bool(list(home.root.glob("cache/data/store/*/borrowed-*"))) == bool(workers)
        return [(row.estimate, row.std_error) for row in report.results if row.std_error]

    copied = results("copied", None)
    borrow(monkeypatch)
    monkeypatch.setattr(ingest_stage, "WORTH_WORKERS_BYTES", 0)
    assert len(copied) == 2
    np.testing.assert_allclose(results("borrowing", 1), copied, rtol=1e-12)
