import pickle
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

from schemas.study.loading import load_study
from sslr.data.moments import Moments
from tasks.cluster.executor import InProcess
from tasks.moments import stage
from tasks.storage.cache import Cache
from tasks.storage.population import Patients
from tasks.storage.shards.reading import load_shard
from tests.harness.stages import prepare
from tests.harness.studies import write_study


class Counting(InProcess):
    calls = 0

    def submit(self, function, *arguments, worker=""):
        self.calls += 1
        return super().submit(function, *arguments)


@pytest.fixture
def study(tmp_path):
    return load_study(write_study(tmp_path))


@pytest.fixture
def cache(tmp_path):
    with Cache(tmp_path / "cache" / "data") as held:
        yield held


@pytest.mark.parametrize("most_bytes", [1, 10**6])
def test_shards_reduce_to_the_moments_of_their_rows(study, cache, monkeypatch, most_bytes):
    monkeypatch.setattr(stage, "MOST_BYTES_PER_TASK", most_bytes)
    shards = prepare(study, cache).shards * 5
    x = np.vstack([load_shard(shard).to_array() for shard in shards])
    whole = reduce(Moments.merge, stage.reduce_shards(Patients(shards), 5, InProcess()))
    np.testing.assert_allclose(whole.scatter, np.cov(x.T, ddof=0) * len(x))


@pytest.mark.parametrize("damage", [lambda content: content[:-100], lambda content: content[:-8] + bytes(8)])
def test_stored_moments_are_reused_unless_damaged(study, cache, damage):
    executor, dataset = Counting(), prepare(study, cache)
    fresh, stored = (stage.reduce_moments(study, dataset, executor, cache).folds[2] for _ in range(2))
    expected = fresh.scatter.copy()
    assert executor.calls == 1
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(stored)).scatter, expected)
    [listing] = cache.folder.glob("store/*.moments")
    for calls, file in enumerate([Path(stored.file.url), listing], 2):
        file.write_bytes(damage(file.read_bytes())[: None if file.suffix == ".shard" else 200])
        np.testing.assert_array_equal(stage.reduce_moments(study, dataset, executor, cache).folds[2].scatter, expected)
        assert executor.calls == calls


def test_a_studys_last_moments_are_kept_also_through_a_check(study, tmp_path):
    folder, executor = tmp_path / "cache" / "data", Counting()
    (earlier_release := tmp_path / "cache" / "moments").mkdir(parents=True)
    for seed in (0, 1, None, 1):
        with Cache(folder) as cache:
            seeded = study.model_copy(update={"seed": 1 if seed is None else seed})
            dataset = prepare(seeded, cache)
            if seed is not None:
                stage.reduce_moments(seeded, dataset, executor, cache)
    assert executor.calls == 2 and not earlier_release.exists()
    assert [len(list(folder.glob(f"store/*.{kind}"))) for kind in ("moments", "shard")] == [1, 5 + 1]
