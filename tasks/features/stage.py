"""Builds the shards, unless the cache holds them already, and describes the dataset."""

import hashlib
import logging
import shutil
from pathlib import Path

import numpy as np

from schemas.dataset import Dataset
from schemas.findings import Findings
from schemas.layout import Layout
from schemas.notices import to_show
from schemas.study.model import Study
from tasks.features.building import StoredFeatures, build_shards
from tasks.progress import Progress, in_shares, unreported
from tasks.sources.handles import Validated
from tasks.storage.cache import Cache
from tasks.storage.digests import digest_of
from tasks.storage.shards.placing import find_shard, shard_at
from tasks.variables.defining import define
from tasks.variables.recipe import COHORT_FILE, LABELS_FILE, Recipe, Validation
from tasks.variables.records import open_records

# Roughly, in time.
_LEARNING_BESIDE_BUILDING = 3


def build_features(study: Study, validated: Validated, cache: Cache, progress: Progress = unreported) -> Dataset:
    """Put the cohort's shards and its roster into the cache, and return the handle of both."""
    validation = Validation.load(validated.folder)
    is_flexible = study.adjust == "flexible"
    building, learning = in_shares(progress, [1, _LEARNING_BESIDE_BUILDING if is_flexible else 0])
    features = _cached_or_built(study, validated, validation.recipe, cache, building)
    findings = validation.findings
    findings.extend(features.findings)
    dataset = Dataset(
        shards=[shard_at(stored, cache) for stored in features.shards],
        labels=str(_publish_roster(validated, cache)),
        layout=Layout(variables=[*validation.from_charts, *features.variables]),
        profiles=features.profiles,
        review=validation.review,
        subgroups=validation.subgroups,
        cluster=study.cluster,
        steps=validation.steps,
        dropped=findings.dropped,
        notices=to_show(findings.notices, study.accept),
    )
    if is_flexible:
        from tasks.features.learned import with_learned_controls  # LightGBM is slow to load.

        dataset = with_learned_controls(study.settings, dataset, validated.ingested, cache, learning)
    cache.keep_for(study.name)
    return dataset


def _publish_roster(validated: Validated, cache: Cache) -> Path:
    labels = Path(shutil.copy(validated.folder / LABELS_FILE, cache.scratch()))
    with np.load(labels) as arrays:
        digest = hashlib.sha256(b"".join(name.encode() + arrays[name].tobytes() for name in arrays)).hexdigest()
    return cache.publish(labels, f"{digest}.labels")


def _cached_or_built(
    study: Study, validated: Validated, recipe: Recipe, cache: Cache, progress: Progress
) -> StoredFeatures:
    name = digest_of([validated.ingested.key, study.min_count, study.seed, recipe.model_dump_json()]) + ".features"
    cached = cache.claim(name)
    if cached.exists():
        features = StoredFeatures.model_validate_json(cached.read_bytes())
        if all(find_shard(stored, cache) for stored in features.shards):
            logging.getLogger("sslr").info("The features are unchanged; using the stored shards.")
            return features
    with open_records(validated.ingested) as records:
        # Validation has reported what defining finds.
        definitions = define(study, validated.ingested.catalog, records.manifests, Findings())
        members = np.fromfile(validated.folder / COHORT_FILE, np.int64)
        features = build_shards(definitions, records, members, recipe, cache, progress)
    draft = cache.scratch() / "features"
    draft.write_text(features.model_dump_json(), encoding="utf-8")
    cache.publish(draft, name)
    return features
