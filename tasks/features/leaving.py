"""Learns from all patients who leaves, and adds the pseudo-values of the timed variables in the shards."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np
from pydantic import TypeAdapter

from schemas.dataset import Dataset, Shard
from schemas.layout import Feature, Variable
from schemas.roles import Role
from sslr.arrays import Floats, Ints
from sslr.timed.leaving import Leaving
from sslr.timed.pseudo_values import pseudo_values
from sslr.timed.scores import MOST_DENSE_CELLS, MOST_ROWS, Scorers, covariates_from, surprises
from sslr.timed.times import Times
from tasks.cluster.executor import Executor, unchanged
from tasks.cluster.mapping import in_order, results_of
from tasks.code_version import installed_code
from tasks.progress import Progress
from tasks.sources.handles import Ingested
from tasks.storage.cache import Cache
from tasks.storage.digests import digest_of
from tasks.storage.follow_up import StoredFollowUp
from tasks.storage.labels import load_roster
from tasks.storage.population import Patients
from tasks.storage.shards.placing import StoredShard, find_shard, shard_at, store_shard
from tasks.storage.shards.reading import load_shard
from tasks.storage.shards.widening import widened_shard
from tasks.storage.workspace import StoredArray, Workspace, read_array, read_arrays

_SHARDS = TypeAdapter(list[StoredShard])


@dataclass(frozen=True, repr=False)
class _Lesson:
    """All that the learning needs. Nothing of it comes from the charts."""

    shards: list[Shard]
    candidates: Ints
    exposure: int | None
    rows: int
    seed: int
    keys: StoredArray
    surprises: StoredArray


class LeavingLearner:
    """Serves all of a study's outcomes. What it learns is cached, so new labels do not repeat it."""

    def __init__(self, dataset: Dataset, seed: int, ingested: Ingested, cache: Cache) -> None:
        self._dataset, self._seed, self._cache = dataset, seed, cache
        self._executor: Executor = ingested.executor
        self._drafts = Workspace.create(cache, ingested.records.workspace.in_storage)
        self._key = [[shard.digest for shard in dataset.shards], seed, installed_code(), cache.salt]
        layout = dataset.layout
        before_the_start = [*layout.with_role(Role.EXPOSURE), *layout.with_role(Role.CONTROL)]
        self._candidates = np.array([each.column for each in before_the_start if not each.is_from_charts], np.intp)
        first = layout.with_role(Role.EXPOSURE)[0]
        self._exposure = first.column if first.feature.binary and not first.is_from_charts else None

    def taught(self, follow_up: StoredFollowUp) -> StoredFollowUp:
        """Add each patient's chances of staying, if the records of all can teach them."""
        if follow_up.teacher is None:
            return follow_up
        teacher, groups = follow_up.teacher, follow_up.groups
        scores = self._scores(teacher, groups) if teacher.left.any() else np.zeros(len(teacher))
        return replace(
            follow_up, leaving=Leaving.fitted(teacher, groups, covariates_from(scores), np.ones(len(groups)))
        )

    def with_pseudo_values(self, follow_ups: list[StoredFollowUp], progress: Progress) -> Dataset:
        """Return the dataset with the pseudo-values after its dense columns. One variable's are there once."""
        dataset, timed = self._dataset, dict[str, tuple[Times, StoredFollowUp]]()
        for follow_up in follow_ups:
            timed = {name: (times, follow_up) for name, times in follow_up.in_shards.items()} | timed
        timed = dict(sorted(timed.items()))
        if timed:
            layout = dataset.layout
            for name, (times, _) in timed.items():
                measures = times.take(slice(0)).measures.shape[1]
                features = [Feature(name=f"{name}: measure {at}", binary=False) for at in range(measures)]
                role = layout.made_from(name)[0].variable.role
                layout = layout.with_dense(Variable(name=name, role=role, features=features, made_of="pseudo-values"))
            shards = [shard_at(shard, self._cache) for shard in self._widened(list(timed.values()), progress)]
            dataset = dataset.model_copy(update={"shards": shards, "layout": layout})
        self._drafts.discard(self._cache)
        return dataset

    def _scores(self, teacher: Times, groups: Ints) -> Floats:
        name = digest_of([*self._key, _digest(teacher.time, teacher.left, groups, self._candidates)]) + ".scores"
        cached = self._cache.claim(name)
        if not cached.exists():
            dataset, executor, drafts = self._dataset, self._executor, self._drafts
            rows = min(MOST_ROWS, MOST_DENSE_CELLS // max(dataset.layout.dense_width, 1))
            keys, surprise = drafts.put(load_roster(dataset).keys), drafts.put(surprises(teacher, groups))
            lesson = _Lesson(dataset.shards, self._candidates, self._exposure, rows, self._seed, keys, surprise)
            scorer = executor.submit(learn_from_shards, lesson)
            scores = results_of(executor, score_shard, [(scorer, shard) for shard in dataset.shards])
            draft = self._cache.scratch() / "scores"
            np.concatenate(list(scores)).tofile(draft)
            self._cache.publish(draft, name)
        return np.fromfile(cached).reshape(len(groups), -1)

    def _widened(self, timed: list[tuple[Times, StoredFollowUp]], progress: Progress) -> list[StoredShard]:
        cache, drafts, shards = self._cache, self._drafts, self._dataset.shards
        inputs = [_digest(*vars(times).values(), *vars(follow_up.leaving).values()) for times, follow_up in timed]
        name = digest_of([*self._key, inputs]) + ".widened"
        cached = cache.claim(name)
        stored = _SHARDS.validate_json(cached.read_bytes()) if cached.exists() else []
        if stored and all(find_shard(shard, cache) for shard in stored):
            return stored
        columns = []
        for times, follow_up in timed:
            assert follow_up.leaving is not None
            values = pseudo_values(times, follow_up.leaving, follow_up.groups, np.ones(len(times)))
            columns += [drafts.put(column) for column in values.T]
        shared, starts = self._executor.submit(unchanged, columns), np.cumsum([0, *(shard.rows for shard in shards)])
        addresses = [drafts.at(drafts.new_name()) for _ in shards]
        calls = [(shared, int(start), *each) for start, *each in zip(starts, shards, addresses, strict=False)]
        written = in_order(self._executor, add_columns, calls, len(calls), progress)
        stored = [store_shard(address, shard, cache) for shard, address in zip(written, addresses, strict=True)]
        draft = cache.scratch() / "widened"
        draft.write_bytes(_SHARDS.dump_json(stored))
        cache.publish(draft, name)
        return stored


def _digest(*arrays: object) -> str:
    return hashlib.sha256(b"".join(np.asarray(each).tobytes() for each in arrays)).hexdigest()


def learn_from_shards(lesson: _Lesson) -> Scorers:
    """Learn on a sample of the patients how the exposures and the controls go with leaving."""
    rows = Patients(lesson.shards).drawn(lesson.rows, lesson.seed)
    surprise = read_array(lesson.surprises)[np.searchsorted(read_array(lesson.keys), rows.keys)]
    return Scorers.learned(rows, lesson.candidates, surprise, lesson.exposure)


def score_shard(scorer: Scorers, shard: Shard) -> Floats:
    """Score a shard's patients."""
    return scorer.scores(load_shard(shard))


def add_columns(columns: list[StoredArray], start: int, shard: Shard, address: str) -> StoredShard:
    """Write a copy of the shard that has its part of these columns too. Its first patient is at `start` in them."""
    own = read_arrays([each.rows(start, start + shard.rows) for each in columns])
    return widened_shard(load_shard(shard), own, address)
