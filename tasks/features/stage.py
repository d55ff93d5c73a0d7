"""Builds the shards, unless the cache holds them already, and describes each outcome's dataset."""

import hashlib
import logging
import shutil
from pathlib import Path

import numpy as np

from schemas.dataset import Dataset
from schemas.findings import Findings
from schemas.layout import Layout, Variable
from schemas.notices import to_show
from schemas.roles import KnownFor, Role
from schemas.study.model import Study
from tasks.features.building import StoredFeatures, build_shards
from tasks.progress import Progress, in_shares, unreported
from tasks.sources.handles import Validated
from tasks.storage.cache import Cache
from tasks.storage.digests import digest_of
from tasks.storage.follow_up import StoredFollowUp
from tasks.storage.shards.placing import find_shard, shard_at
from tasks.variables.defining import define
from tasks.variables.recipe import COHORT_FILE, Recipe, ValidatedOutcome, Validation
from tasks.variables.records import open_records

# Roughly, in time.
_LEARNING_BESIDE_BUILDING = 3


def build_features(study: Study, validated: Validated, cache: Cache, progress: Progress = unreported) -> list[Dataset]:
    """Put the cohort's shards and each outcome's roster into the cache, and return a handle for each outcome."""
    validation = Validation.load(validated.folder)
    is_flexible, is_timed = study.adjust == "flexible", any(outcome.timed for outcome in validation.outcomes)
    shares = [1, _LEARNING_BESIDE_BUILDING if is_flexible else 0, 1 if is_timed else 0]
    building, learning, following = in_shares(progress, shares)
    features = _cached_or_built(study, validated, validation.recipe, cache, building)
    findings = validation.findings
    findings.extend(features.findings)
    rosters = [_published(validated.folder / outcome.roster_file, ".labels", cache) for outcome in validation.outcomes]
    shared = Dataset(
        shards=[shard_at(stored, cache) for stored in features.shards],
        labels=rosters[0],
        layout=Layout(variables=[*validation.outcomes[0].from_charts, *features.variables]),
        profiles=features.profiles,
        review=validation.outcomes[0].review,
        subgroups=validation.subgroups,
        cluster=study.cluster,
        steps=validation.steps,
        dropped=findings.dropped,
        notices=to_show(findings.notices, study.accept),
    )
    if is_flexible:
        from tasks.features.learned import with_learned_controls  # LightGBM is slow to load.

        shared = with_learned_controls(study.settings, shared, validated.ingested, cache, learning)
    follow_ups: dict[str, str] = {}
    if is_timed:
        shared, follow_ups = _with_leaving(study, validated, validation, shared, cache, following)
    cache.keep_for(study.name)
    return [
        _for_outcome(shared, outcome, roster, follow_ups.get(outcome.name))
        for outcome, roster in zip(validation.outcomes, rosters, strict=True)
    ]


def _with_leaving(
    study: Study, validated: Validated, validation: Validation, shared: Dataset, cache: Cache, progress: Progress
) -> tuple[Dataset, dict[str, str]]:
    """Return the dataset with its pseudo-values, and by outcome the path of its follow-up."""
    from tasks.features.leaving import LeavingLearner

    learner, follow_ups, paths = LeavingLearner(shared, study.seed, validated.ingested, cache), [], {}
    for outcome in validation.outcomes:
        if outcome.follow_up_file:
            follow_ups.append(learner.taught(StoredFollowUp.load(validated.folder / outcome.follow_up_file)))
            follow_ups[-1].save(draft := cache.scratch() / "follow-up")
            paths[outcome.name] = _published(draft, ".follow-up", cache)
    return learner.with_pseudo_values(follow_ups, progress), paths


def _for_outcome(shared: Dataset, outcome: ValidatedOutcome, roster: str, follow_up: str | None) -> Dataset:
    """Give the shared shards one outcome's charts, and set aside the columns that belong to the others."""

    def as_it_counts(variable: Variable) -> Variable:
        if variable.role is Role.SURROGATE and variable.name in outcome.surrogates:
            stands_for = outcome.surrogates[variable.name] if variable.made_of == "a column" else None
            return variable.model_copy(update={"stands_for": stands_for})
        if variable.role in (Role.SURROGATE, Role.OUTCOME) and variable.name != outcome.name:
            return variable.model_copy(update={"is_of_another_outcome": True, "stands_for": None})
        return variable

    in_shards = [as_it_counts(each) for each in shared.layout.variables if each.known_for is KnownFor.EVERYONE]
    own = {"labels": roster, "review": outcome.review, "timed": outcome.timed, "follow_up": follow_up}
    return shared.model_copy(update=own | {"layout": Layout(variables=[*outcome.from_charts, *in_shards])})


def _published(arrays_file: Path, suffix: str, cache: Cache) -> str:
    """Copy an .npz file into the cache, under the digest of its arrays."""
    copy = Path(shutil.copy(arrays_file, cache.scratch()))
    with np.load(copy) as arrays:
        digest = hashlib.sha256(b"".join(name.encode() + arrays[name].tobytes() for name in arrays)).hexdigest()
    return str(cache.publish(copy, digest + suffix))


def _cached_or_built(
    study: Study, validated: Validated, recipe: Recipe, cache: Cache, progress: Progress
) -> StoredFeatures:
    # Shards may borrow columns, so they go with this very copy of the records.
    records_copy = validated.ingested.records.workspace.name
    name = digest_of([records_copy, study.min_count, study.seed, recipe.model_dump_json()]) + ".features"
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
