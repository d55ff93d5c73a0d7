"""Builds the shards, unless the cache holds them already, and describes the dataset."""

import hashlib
import itertools
import logging
import shutil
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from pydantic import BaseModel

from schemas.dataset import Dataset, Feature
from schemas.findings import Findings
from schemas.limits import refuse_too_many_features
from schemas.study import Study
from sslr.rows import Floats, Ints
from tasks.data.encoding import one_hot
from tasks.data.features.events import EventFeatures
from tasks.data.features.shard_store import StoredShard, find_shard, shard_at, store_shard
from tasks.data.features.shard_writer import ShardFile, shard_bounds
from tasks.data.features.terms import TermFeatures
from tasks.data.fingerprint import digest_of
from tasks.data.handles import Validated
from tasks.data.plan import COHORT_FILE, LABELS_FILE, Design, Plan
from tasks.data.variables import Variables, open_variables
from tasks.data.workspace import Workspace


class Built(BaseModel):
    shards: list[StoredShard]
    controls: list[Feature]
    findings: Findings


def build_dataset(study: Study, validated: Validated, workspace: Workspace) -> Dataset:
    plan = Plan.load(validated.folder)
    built = _cached_or_built(study, validated, plan.design, workspace)
    plan.findings.extend(built.findings)
    labels = Path(shutil.copy(validated.folder / LABELS_FILE, workspace.scratch()))
    with np.load(labels) as arrays:
        digest = hashlib.sha256(b"".join(arrays[name].tobytes() for name in arrays)).hexdigest()
    dataset = Dataset(
        shards=[shard_at(stored, workspace) for stored in built.shards],
        labels=str(workspace.publish(labels, f"{digest}.labels")),
        outcome=plan.outcome,
        outcome_unit=plan.outcome_unit,
        exposures=plan.exposures,
        controls=built.controls,
        subgroups=plan.subgroups,
        cluster=study.cluster,
        steps=plan.steps,
        dropped=plan.findings.dropped,
        warnings=plan.findings.warnings,
    )
    workspace.keep_for(study.name)
    return dataset


def _cached_or_built(study: Study, validated: Validated, design: Design, workspace: Workspace) -> Built:
    name = digest_of([validated.ingested.records.name, study.min_count, design.model_dump_json()]) + ".features"
    if (cached := workspace.claim(name)).exists():
        built = Built.model_validate_json(cached.read_bytes())
        if all(find_shard(stored, workspace) for stored in built.shards):
            logging.getLogger("sslr").info("The features are unchanged; using the stored shards.")
            return built
    with open_variables(study, validated.ingested) as variables:
        members = np.fromfile(validated.folder / COHORT_FILE, np.int64)
        built = _build(variables, members, design, workspace)
    draft = workspace.scratch() / "features"
    draft.write_text(built.model_dump_json(), encoding="utf-8")
    workspace.publish(draft, name)
    return built


def _build(variables: Variables, members: Ints, design: Design, workspace: Workspace) -> Built:
    study, manifest = variables.study, variables.manifest
    variables.findings = Findings()
    scratch, chosen = workspace.scratch(), members if len(members) < manifest.patients else slice(None)

    def values_of(key: str) -> Floats:
        return variables.get(key).values[chosen]

    plain = [encoding for encoding in design.controls if not encoding.is_sparse]
    wide = [encoding for encoding in design.controls if encoding.is_sparse]
    terms = TermFeatures(study.terms, design.controls)
    events = [
        EventFeatures(name, variables, members, design.barred_codes.get(name, []), workspace.scratch())
        for name, table in variables.layout.events.items()
        if table.statistics and name in manifest.events
    ]
    dense = [feature for encoding in plain for feature in encoding.features] + terms.features
    sparse = [feature for encoding in wide for feature in encoding.features]
    sparse += [feature for table in events for feature in table.features]
    remedy = "Raise `min_prevalence`, or use fewer `windows`, `features`, `terms` or `controls`."
    refuse_too_many_features(len(dense) + len(sparse), "The study", remedy)

    assert manifest.keys is not None
    keys = variables.records.get(manifest.keys)[chosen]
    clusters = variables.records.get(manifest.clusters)[chosen] if manifest.clusters else None
    width = len(dense) + sum(len(encoding.features) for encoding in design.exposures)
    blocks = [slice(*bounds) for bounds in shard_bounds(len(members), width, width + len(sparse))]
    files = [
        ShardFile(scratch / str(block.start), keys[block], None if clusters is None else clusters[block], width)
        for block in blocks
    ]
    columns = (column for encoding in design.exposures + plain for column in encoding.dense(values_of(encoding.key)))
    for column in itertools.chain(columns, terms.columns(values_of, study.center_terms)):
        for file, block in zip(files, blocks, strict=True):
            file.add_column(column[block])

    levels = [(encoding.positions(values_of(encoding.key)), len(encoding.features)) for encoding in wide]
    shards = []
    for file, block in zip(files, blocks, strict=True):
        pieces = [one_hot(positions[block], count) for positions, count in levels]
        pieces += [table.rows(block.start, block.stop) for table in events if table.features]
        digest = file.finish(sp.hstack(pieces, format="csr") if pieces else None)
        shards.append(store_shard(file, digest, workspace))
    return Built(shards=shards, controls=dense + sparse, findings=variables.findings)
