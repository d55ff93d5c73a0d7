"""`adjust: flexible`: learns further controls from a sample of the shards, and adds them to every shard."""

import logging
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel

from schemas.dataset import Dataset, Shard
from schemas.layout import Feature, Layout, Variable
from schemas.learned import Bend, Learned
from schemas.notices import Notice, by_seriousness, to_show
from schemas.roles import Role
from schemas.study.estimation import AnalysisSettings
from sslr.flexible.bends import Bends
from sslr.flexible.learning import TOO_FEW_ROWS, Syllabus, learn
from sslr.flexible.naming import describe
from tasks.cluster.executor import Executor, unchanged
from tasks.cluster.mapping import in_order
from tasks.code_version import installed_code
from tasks.features.overlap import overlap_of
from tasks.progress import Progress, within
from tasks.sources.handles import Ingested
from tasks.storage.cache import Cache
from tasks.storage.digests import digest_of
from tasks.storage.labels import load_roster
from tasks.storage.population import Patients
from tasks.storage.shards.placing import StoredShard, find_shard, shard_at, store_shard
from tasks.storage.shards.reading import load_shard
from tasks.storage.shards.widening import widened_shard
from tasks.storage.workspace import Workspace

_SHARE_OF_LEARNING = 0.6


class _Stored(BaseModel):
    shards: list[StoredShard] = []
    """Empty if nothing was added."""
    features: list[Feature]
    learned: Learned
    had_room: bool


@dataclass(frozen=True, repr=False)
class _Task:
    """All that the learning needs. Nothing of it comes from the charts."""

    shards: list[Shard]
    layout: Layout
    syllabus: Syllabus
    min_count: int


def with_learned_controls(
    settings: AnalysisSettings, dataset: Dataset, ingested: Ingested, cache: Cache, progress: Progress
) -> Dataset:
    """Return the dataset with the learned controls after its dense columns. New labels find them in the cache."""
    task = _Task(dataset.shards, dataset.layout, _syllabus(dataset, settings.seed), settings.min_count)
    digests = [shard.digest for shard in dataset.shards]
    key = [digests, dataset.layout.model_dump_json(), vars(task.syllabus), settings.min_count]
    name = digest_of([*key, installed_code(), cache.salt]) + ".learned"
    cached = cache.claim(name)
    stored = _Stored.model_validate_json(cached.read_bytes()) if cached.exists() else None
    if stored and all(find_shard(shard, cache) for shard in stored.shards):
        logging.getLogger("sslr").info("The learned controls are unchanged; using the stored ones.")
    else:
        drafts = Workspace.create(cache, ingested.records.workspace.in_storage)
        stored = _learned_and_stored(task, ingested.executor, drafts, cache, progress)
        drafts.discard(cache)
        draft = cache.scratch() / "learned"
        draft.write_text(stored.model_dump_json(), encoding="utf-8")
        cache.publish(draft, name)
    variable = Variable(name="learned", role=Role.CONTROL, features=stored.features, made_of="bends")
    too_few = [] if stored.had_room else [Notice(kind="few-patients", subject="", text=TOO_FEW_ROWS)]
    changed = {
        "shards": [shard_at(shard, cache) for shard in stored.shards] or dataset.shards,
        "layout": dataset.layout.with_dense(variable),
        "learned": stored.learned,
        "notices": by_seriousness([*dataset.notices, *to_show(too_few, settings.accept)]),
    }
    return dataset.model_copy(update=changed)


def _syllabus(dataset: Dataset, seed: int) -> Syllabus:
    layout = dataset.layout

    def columns(role: Role) -> list[int]:
        return [each.column for each in layout.with_role(role) if not each.is_from_charts]

    # One feature of each surrogate goes before the further levels and the missing values of any.
    surrogates = sorted(layout.with_role(Role.SURROGATE), key=lambda each: each.feature != each.variable.features[0])
    patients = dataset.patients
    if dataset.subgroups and dataset.subgroups_stand_alone:
        codes = load_roster(dataset).subgroup
        assert codes is not None
        patients = int(np.bincount(codes[codes >= 0]).min())
    predictors = [*columns(Role.OUTCOME), *(each.column for each in surrogates)]
    return Syllabus(columns(Role.CONTROL), columns(Role.EXPOSURE), predictors, patients, seed)


def _learned_and_stored(
    task: _Task, executor: Executor, drafts: Workspace, cache: Cache, progress: Progress
) -> _Stored:
    progress(0.0)
    [(bends, stored)] = executor.gather([executor.submit(learn_from_shards, task)])
    if not bends.count:
        return stored
    shared = executor.submit(unchanged, bends)
    addresses = [drafts.at(drafts.new_name()) for _ in task.shards]
    calls = [(shared, shard, address) for shard, address in zip(task.shards, addresses, strict=True)]
    writing = within(progress, _SHARE_OF_LEARNING, 1 - _SHARE_OF_LEARNING)
    written = in_order(executor, add_to_shard, calls, len(calls), writing)
    shards = [store_shard(address, shard, cache) for shard, address in zip(written, addresses, strict=True)]
    return stored.model_copy(update={"shards": shards})


def learn_from_shards(task: _Task) -> tuple[Bends, _Stored]:
    """Learn on a sample of the patients, and describe what was learned."""
    layout, syllabus = task.layout, task.syllabus
    sample = Patients(task.shards).drawn(syllabus.sample_size(layout.dense_width), syllabus.seed)
    lesson = learn(sample, syllabus)
    described = describe(lesson.bends, [each.name for each in layout.in_shards])
    bends = [Bend(shape=each.shape, of=list(each.of)) for each in described]
    clear = {bend.in_words(): bend for bend, each in zip(bends, described, strict=True) if each.stands_out}
    features = [Feature(name=f"learned {at}: {bend.in_words()}", binary=False) for at, bend in enumerate(bends, 1)]
    overlap = list(overlap_of(layout, sample, lesson.predictions, task.min_count))
    learned = Learned(controls=len(features), bends=list(clear.values()), overlap=overlap)
    return lesson.bends, _Stored(features=features, learned=learned, had_room=lesson.had_room)


def add_to_shard(bends: Bends, shard: Shard, address: str) -> StoredShard:
    """Write a copy of the shard that has the learned controls too."""
    rows = load_shard(shard)
    return widened_shard(rows, list(bends.of(rows).T), address)
