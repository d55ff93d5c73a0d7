"""Chooses the events' features from their buckets' summaries, and has the shards written."""

from pydantic import BaseModel

from schemas.dataset import GroupProfile
from schemas.findings import Findings
from schemas.layout import Layout, Variable
from schemas.limits import MAX_FEATURES, refuse_too_many_features
from schemas.roles import Role
from sslr.arrays import Ints
from tasks.cluster.executor import Executor, unchanged
from tasks.cluster.mapping import in_order
from tasks.features.events import EventFeatures, keep_most_common
from tasks.features.profiles import Profiler, Sums
from tasks.features.terms import TermFeatures
from tasks.features.transform import Block, Transform, write_shard
from tasks.progress import Progress, in_shares
from tasks.storage.cache import Cache
from tasks.storage.shards.borrowing import Borrowed, BorrowedColumn
from tasks.storage.shards.placing import StoredShard, store_shard
from tasks.storage.shards.writing import shard_bounds
from tasks.storage.workspace import StoredArray, Workspace
from tasks.variables.definitions import Definitions
from tasks.variables.recipe import Recipe
from tasks.variables.records import Records
from tasks.variables.store import ColumnStore

# An event takes about as long as this many dense cells: first to be summarised, then to be written.
_CELLS_TO_SUMMARISE, _CELLS_TO_WRITE = 10, 3
# Fewer are copied in no time, and a shard that has all its columns is quicker to read.
FEWEST_CELLS_BORROWED = 10_000_000


class StoredFeatures(BaseModel):
    shards: list[StoredShard]
    variables: list[Variable]
    """In the order of the shards' columns."""
    profiles: list[GroupProfile]
    findings: Findings


def build_shards(
    definitions: Definitions, records: Records, members: Ints, recipe: Recipe, cache: Cache, progress: Progress
) -> StoredFeatures:
    """Compute every feature for the members of the cohort, and store them as shards."""
    study, findings = definitions.study, Findings()
    store = ColumnStore(definitions, records, findings)
    terms = TermFeatures(study.terms, recipe.in_role(Role.CONTROL))
    controls = len(terms.features) + sum(len(encoding.features) for encoding in recipe.in_role(Role.CONTROL))
    refuse_too_many_features(controls, "The study", "Use fewer `terms` or `controls`.")
    dense = [*(encoding.variable for encoding in recipe.encodings if not encoding.is_sparse), terms.variable]
    dense_features = [feature for variable in dense for feature in variable.features]
    bounds = shard_bounds(len(members), len(dense_features))

    sources = [events for events in store.events.values() if events.settings.statistics]
    counts = [events.stored.rows for events in sources]
    writing = len(members) * len(dense_features) + _CELLS_TO_WRITE * sum(counts)
    steps = in_shares(progress, [*(_CELLS_TO_SUMMARISE * count for count in counts), writing])
    drafts = Workspace.create(cache, records.manifest.workspace.in_storage)
    tables = []
    for events in sources:
        table = EventFeatures(events, definitions, findings, recipe.barred_codes.get(events.name, []))
        table.fit(members, store.index_days(), len(bounds), drafts, next(steps))
        tables.append(table)
    keep_most_common(tables, MAX_FEATURES - controls, findings)
    tables = [table for table in tables if table.features]

    assert records.manifest.keys is not None
    # Shards in the study's `storage` must be whole, since workers fetch each in one request and check its digest.
    lent = [] if cache.storage else _columns_to_borrow(recipe, store, len(members))
    borrowed = Borrowed(keys=records.manifest.keys, columns=lent)
    transform = Transform(
        encodings=recipe.encodings,
        terms=terms,
        centres_terms=study.center_terms,
        events=[table.columns for table in tables],
        profiler=Profiler(recipe, dense_features),
        seed=study.seed,
        keys=records.manifest.keys,
        clusters=records.manifest.clusters,
        columns={encoding.key: _shared(store, encoding.key, drafts) for encoding in recipe.encodings},
        is_borrowed=borrowed.marks(len(dense_features)),
    )
    cohort = drafts.put(members)
    blocks = [
        Block(start, cohort.rows(start, stop), [table.entries_of(number) for table in tables])
        for number, (start, stop) in enumerate(bounds)
    ]
    shards, sums = _write_shards(transform, blocks, records.executor, drafts, cache, next(steps))
    drafts.discard(cache)
    if borrowed.columns:
        listed = borrowed.save(records.manifest.workspace)
        shards = [shard.model_copy(update={"borrowed": listed}) for shard in shards]
    sparse = [encoding.variable for encoding in recipe.encodings if encoding.is_sparse]
    variables = [*dense, *sparse, *(table.variable for table in tables)]
    profiles = list(transform.profiler.profiles(sums, Layout(variables=variables).profiled))
    return StoredFeatures(shards=shards, variables=variables, profiles=profiles, findings=findings)


def _columns_to_borrow(recipe: Recipe, store: ColumnStore, patients: int) -> list[BorrowedColumn]:
    """List the dense features that the ingested records hold already, if they are large enough to matter."""
    columns, position = [], 0
    for encoding in recipe.encodings:
        if encoding.keeps_values and isinstance(values := store.locate(encoding.key)[1], StoredArray):
            filler = encoding.mean if encoding.flags_missing else None
            columns.append(BorrowedColumn(position=position, values=values, filler=filler))
        if not encoding.is_sparse:
            position += len(encoding.features)
    return columns if len(columns) * patients >= FEWEST_CELLS_BORROWED else []


def _shared(store: ColumnStore, key: str, workspace: Workspace) -> StoredArray:
    """Say where tasks can read a variable. A derived one is put into the workspace for that."""
    _, values = store.locate(key)
    return values if isinstance(values, StoredArray) else workspace.put(values)


def _write_shards(
    transform: Transform, blocks: list[Block], executor: Executor, drafts: Workspace, cache: Cache, progress: Progress
) -> tuple[list[StoredShard], Sums]:
    """Have each block's shard drafted, and move it to the place that its digest names."""
    addresses = [drafts.at(drafts.new_name()) for _ in blocks]
    # Sent once, since the recipe of a wide table is large.
    shared = executor.submit(unchanged, transform)
    calls = ((shared, block, address) for block, address in zip(blocks, addresses, strict=True))
    written = in_order(executor, write_shard, calls, len(blocks), progress)
    shards, total = [], None
    for (shard, sums), address in zip(written, addresses, strict=True):
        shards.append(store_shard(address, shard, cache))
        total = sums if total is None else total.merge(sums)
    assert total is not None
    return shards, total
