"""Builds the shards, unless the cache holds them already, and describes the dataset."""

import hashlib
import itertools
import logging
import shutil
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from pydantic import BaseModel

from schemas.dataset import Dataset, Feature, GroupProfile
from schemas.findings import Findings
from schemas.limits import MAX_FEATURES, refuse_too_many_features
from schemas.notices import to_show
from schemas.study.model import Study
from sslr.arrays import Floats, Ints
from tasks.features.events import EventFeatures, keep_most_common
from tasks.features.profiles import Profiler
from tasks.features.terms import TermFeatures
from tasks.sources.handles import Validated
from tasks.storage.cache import Cache
from tasks.storage.digests import digest_of
from tasks.storage.shards.placing import StoredShard, find_shard, shard_at, store_shard
from tasks.storage.shards.writing import ShardFile, shard_bounds, write_columns
from tasks.variables.encoding import one_hot
from tasks.variables.lookup import Variables, open_variables
from tasks.variables.recipe import COHORT_FILE, LABELS_FILE, Recipe, Settled


class Built(BaseModel):
    shards: list[StoredShard]
    controls: list[Feature]
    event_tables: list[str]
    profiles: list[GroupProfile]
    findings: Findings


def build_features(study: Study, validated: Validated, cache: Cache) -> Dataset:
    settled = Settled.load(validated.folder)
    built = _cached_or_built(study, validated, settled.recipe, cache)
    settled.findings.extend(built.findings)
    labels = Path(shutil.copy(validated.folder / LABELS_FILE, cache.scratch()))
    with np.load(labels) as arrays:
        digest = hashlib.sha256(b"".join(arrays[name].tobytes() for name in arrays)).hexdigest()
    dataset = Dataset(
        shards=[shard_at(stored, cache) for stored in built.shards],
        labels=str(cache.publish(labels, f"{digest}.labels")),
        outcome=settled.outcome,
        outcome_unit=settled.outcome_unit,
        exposures=settled.exposures,
        surrogates=[feature for encoding in settled.recipe.surrogates for feature in encoding.features],
        controls=built.controls,
        event_tables=built.event_tables,
        profiles=built.profiles,
        review=settled.review,
        subgroups=settled.subgroups,
        cluster=study.cluster,
        steps=settled.steps,
        dropped=settled.findings.dropped,
        notices=to_show(settled.findings.notices, study.accept),
    )
    cache.keep_for(study.name)
    return dataset


def _cached_or_built(study: Study, validated: Validated, recipe: Recipe, cache: Cache) -> Built:
    name = digest_of([validated.ingested.records.name, study.min_count, recipe.model_dump_json()]) + ".features"
    if (cached := cache.claim(name)).exists():
        built = Built.model_validate_json(cached.read_bytes())
        if all(find_shard(stored, cache) for stored in built.shards):
            logging.getLogger("sslr").info("The features are unchanged; using the stored shards.")
            return built
    with open_variables(study, validated.ingested) as variables:
        members = np.fromfile(validated.folder / COHORT_FILE, np.int64)
        built = _build(variables, members, recipe, cache)
    draft = cache.scratch() / "features"
    draft.write_text(built.model_dump_json(), encoding="utf-8")
    cache.publish(draft, name)
    return built


def _build(variables: Variables, members: Ints, recipe: Recipe, cache: Cache) -> Built:
    study, manifest = variables.study, variables.manifest
    variables.findings = Findings()
    scratch, chosen = cache.scratch(), members if len(members) < manifest.patients else slice(None)

    def values_of(key: str) -> Floats:
        return variables.get(key).values[chosen]

    plain = [encoding for encoding in recipe.controls if not encoding.is_sparse]
    wide = [encoding for encoding in recipe.controls if encoding.is_sparse]
    terms = TermFeatures(study.terms, recipe.controls)
    events = [
        EventFeatures(name, variables, members, recipe.barred_codes.get(name, []), cache.scratch())
        for name, table in variables.catalog.events.items()
        if table.statistics and name in manifest.events
    ]
    dense = [feature for encoding in plain for feature in encoding.features] + terms.features
    sparse = [feature for encoding in wide for feature in encoding.features]
    refuse_too_many_features(len(dense) + len(sparse), "The study", "Use fewer `terms` or `controls`.")
    keep_most_common(events, MAX_FEATURES - len(dense) - len(sparse), variables.findings)
    sparse += [feature for table in events for feature in table.features]

    assert manifest.keys is not None
    keys = variables.records.get(manifest.keys)[chosen]
    clusters = variables.records.get(manifest.clusters)[chosen] if manifest.clusters else None
    leading = recipe.exposures + recipe.surrogates
    width = len(dense) + sum(len(encoding.features) for encoding in leading)
    blocks = [slice(*bounds) for bounds in shard_bounds(len(members), width)]
    files = [
        ShardFile(scratch / str(block.start), keys[block], None if clusters is None else clusters[block], width)
        for block in blocks
    ]
    columns = (column for encoding in leading + plain for column in encoding.dense(values_of(encoding.key)))
    profiler = Profiler(recipe.exposures, recipe.controls, values_of)
    described = [feature for encoding in leading for feature in encoding.features] + dense
    columns_and_terms = itertools.chain(columns, terms.columns(values_of, study.center_terms))
    write_columns(profiler.passing(columns_and_terms, described), files, blocks)

    levels = [(encoding.positions(values_of(encoding.key)), len(encoding.features)) for encoding in wide]
    shards = []
    for file, block in zip(files, blocks, strict=True):
        pieces = [one_hot(positions[block], count) for positions, count in levels]
        pieces += [table.rows(block.start, block.stop) for table in events if table.features]
        codes = sp.hstack(pieces, format="csr") if pieces else None
        if codes is not None:
            profiler.add_sparse(block, codes)
        digest = file.finish(codes)
        shards.append(store_shard(file.path, StoredShard(digest=digest, rows=file.rows, size=file.size), cache))
    return Built(
        shards=shards,
        controls=dense + sparse,
        event_tables=list(manifest.events),
        profiles=list(profiler.profiles()),
        findings=variables.findings,
    )
