"""Writes the shards that a recipe describes: dense columns and terms, then sparse wide categories and events."""

import itertools

import scipy.sparse as sp
from pydantic import BaseModel

from schemas.dataset import GroupProfile
from schemas.findings import Findings
from schemas.layout import Variable
from schemas.limits import MAX_FEATURES, refuse_too_many_features
from schemas.roles import Role
from sslr.arrays import Floats, Ints
from tasks.features.events import EventFeatures, keep_most_common
from tasks.features.profiles import Profiler
from tasks.features.terms import TermFeatures
from tasks.storage.cache import Cache
from tasks.storage.shards.placing import StoredShard, store_shard
from tasks.storage.shards.writing import ShardFile, shard_bounds, write_columns
from tasks.variables.definitions import Definitions
from tasks.variables.encoding import one_hot
from tasks.variables.recipe import Recipe
from tasks.variables.records import Records
from tasks.variables.store import ColumnStore


class StoredFeatures(BaseModel):
    shards: list[StoredShard]
    variables: list[Variable]
    """In the order of the shards' columns."""
    profiles: list[GroupProfile]
    findings: Findings


def build_shards(
    definitions: Definitions, records: Records, members: Ints, recipe: Recipe, cache: Cache
) -> StoredFeatures:
    """Compute every feature for the members of the cohort, and store them as shards."""
    study, findings = definitions.study, Findings()
    store = ColumnStore(definitions, records, findings)
    chosen = members if len(members) < records.patients else slice(None)

    def values_of(key: str) -> Floats:
        return store.get(key).values[chosen]

    narrow = [encoding for encoding in recipe.encodings if not encoding.is_sparse]
    wide = [encoding for encoding in recipe.encodings if encoding.is_sparse]
    terms = TermFeatures(study.terms, recipe.in_role(Role.CONTROL))
    tables = [
        EventFeatures(
            events,
            definitions,
            findings,
            members=members,
            index_days=store.index_days(),
            barred=recipe.barred_codes.get(events.name, []),
            scratch=cache.scratch(),
        )
        for events in store.events.values()
        if events.settings.statistics
    ]
    controls = len(terms.features) + sum(len(encoding.features) for encoding in recipe.in_role(Role.CONTROL))
    refuse_too_many_features(controls, "The study", "Use fewer `terms` or `controls`.")
    keep_most_common(tables, MAX_FEATURES - controls, findings)
    tables = [table for table in tables if table.features]
    dense = [*(encoding.variable for encoding in narrow), terms.variable]
    sparse = [encoding.variable for encoding in wide] + [table.variable for table in tables]

    dense_features = [feature for variable in dense for feature in variable.features]
    blocks = [slice(*bounds) for bounds in shard_bounds(len(members), len(dense_features))]
    files = _shard_files(records, chosen, blocks, len(dense_features), cache)
    columns = (column for encoding in narrow for column in encoding.dense(values_of(encoding.key)))
    columns_and_terms = itertools.chain(columns, terms.columns(values_of, study.center_terms))
    profiler = Profiler(recipe, values_of, len(members))
    write_columns(profiler.passing(columns_and_terms, dense_features), files, blocks)

    levels = [(encoding.positions(values_of(encoding.key)), len(encoding.features)) for encoding in wide]
    shards = []
    for file, block in zip(files, blocks, strict=True):
        pieces = [one_hot(positions[block], count) for positions, count in levels]
        pieces += [table.rows(block.start, block.stop) for table in tables]
        codes = sp.hstack(pieces, format="csr") if pieces else None
        if codes is not None:
            profiler.add_sparse(block, codes)
        digest = file.finish(codes)
        shards.append(store_shard(file.path, StoredShard(digest=digest, rows=file.rows, size=file.size), cache))
    return StoredFeatures(
        shards=shards, variables=dense + sparse, profiles=list(profiler.profiles()), findings=findings
    )


def _shard_files(
    records: Records, chosen: Ints | slice, blocks: list[slice], width: int, cache: Cache
) -> list[ShardFile]:
    scratch, keys, clusters = cache.scratch(), records.keys()[chosen], records.clusters()
    if clusters is not None:
        clusters = clusters[chosen]
    return [
        ShardFile(scratch / str(block.start), keys[block], None if clusters is None else clusters[block], width)
        for block in blocks
    ]
