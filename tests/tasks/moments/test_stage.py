import numpy as np
import pytest

from schemas.study.loading import load_study
from tasks.cluster.executor import InProcess
from tasks.moments import stage as population
from tasks.storage import moments as moments_cache
from tasks.storage.cache import Cache
from tasks.storage.population import Patients
from tasks.storage.shards.reading import load_shard
from tests.harness.stages import prepare
from tests.harness.studies import write_study


class Counting(InProcess):
    calls = 0

    def submit(self, function, *arguments):
        self.calls += 1
        return super().submit(function, *arguments)


@pytest.fixture
def prepared(tmp_path):
    study = load_study(write_study(tmp_path))
    with Cache(tmp_path / "data", None) as held:
        yield study, prepare(study, held)


@pytest.mark.parametrize("wide", [1, 1000])
def test_shards_reduce_to_the_moments_of_their_rows(prepared, monkeypatch, wide):
    monkeypatch.setattr(population, "WIDE", wide)
    shards = prepared[1].shards * 5
    x = np.vstack([load_shard(shard).to_array() for shard in shards])
    first, *others = population.reduce_shards(Patients(shards), 5, 0, InProcess())
    for fold in others:
        first = first.merge(fold)
    np.testing.assert_allclose(first.scatter, np.cov(x.T, ddof=0) * len(x))


def test_stored_moments_are_reused_unless_damaged(prepared, tmp_path):
    executor, cache = Counting(), tmp_path / "moments"
    fresh, stored = (population.reduce_moments(0, prepared[1], executor, cache) for _ in range(2))
    assert executor.calls == 1
    np.testing.assert_array_equal(fresh.folds[2].scatter, stored.folds[2].scatter)
    [file] = cache.iterdir()
    file.write_bytes(file.read_bytes()[:-100])
    np.testing.assert_array_equal(
        population.reduce_moments(0, prepared[1], executor, cache).folds[2].mean, fresh.folds[2].mean
    )
    assert executor.calls == 2


def test_stored_moments_stay_bounded(prepared, tmp_path):
    for seed in range(moments_cache.MAX_FILES + 3):
        population.reduce_moments(seed, prepared[1], InProcess(), tmp_path / "moments")
    assert len(list((tmp_path / "moments").iterdir())) == moments_cache.MAX_FILES
