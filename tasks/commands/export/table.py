"""Writes every patient's outcome and features to one Parquet file, a block of rows at a time."""

import json
import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from schemas.dataset import Dataset, Feature
from schemas.names import fold
from sslr.errors import InputError
from tasks.sources.handles import Ingested
from tasks.storage.duckdb_session import connect, fetch
from tasks.storage.labels import load_roster
from tasks.storage.records import DATABASE, RecordsReader
from tasks.storage.shards.reading import load_shard

_BLOCK_CELLS = 20_000_000


def require_writable(path: Path) -> None:
    if path.suffix.lower() != ".parquet":
        raise InputError(f"{path.name} must end in .parquet.")
    if os.path.lexists(path):
        raise InputError(f"{path} exists already. Choose another --output, or remove it.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no such folder. Choose another --output.")


def export_table(ingested: Ingested, dataset: Dataset, path: Path) -> dict[str, list[str]]:
    """Returns the names of the columns by role, which the file's metadata holds too."""
    leading = _leading_columns(ingested, dataset)
    features: dict[str, Sequence[Feature]] = {
        "exposures": dataset.exposures,
        "surrogates": dataset.surrogates,
        "controls": dataset.controls,
    }
    taken: set[str] = set()
    # The study's own names go first, so that none of ours displaces one.
    roles = {role: [_unique(feature.name, taken) for feature in each] for role, each in features.items()}
    roles = {role: [_unique(name, taken)] for role, (name, _) in leading.items()} | roles
    fields = [(roles[role][0], cells.type) for role, (_, cells) in leading.items()]
    fields += [(name, pa.float64()) for role in features for name in roles[role]]
    schema = pa.schema(fields, metadata={"sslr": json.dumps(roles)})
    descriptor, partial = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "wb") as file, pq.ParquetWriter(file, schema, compression="zstd") as writer:
            start = 0
            for block in _blocks(dataset):
                first = [cells[start : start + len(block)] for _, cells in leading.values()]
                writer.write_table(pa.table([*first, *block.T], schema=schema))
                start += len(block)
        require_writable(path)
        os.replace(partial, path)
    finally:
        Path(partial).unlink(missing_ok=True)
    return roles


def _leading_columns(ingested: Ingested, dataset: Dataset) -> dict[str, tuple[str, pa.Array]]:
    """By role: each column's name, and its values in the order of the shards."""
    roster = load_roster(dataset)
    with connect(ingested.scratch, records=ingested.records / DATABASE) as connection:
        records = RecordsReader(ingested.records, connection, "records")
        assert records.manifest.keys is not None
        members = np.searchsorted(records.get(records.manifest.keys), roster.keys)
        clusters = records.get(records.manifest.clusters)[members] if records.manifest.clusters else None
        if records.manifest.has_ids:
            ids = fetch(connection, "SELECT written FROM records.patient_ids ORDER BY patient")["written"]
            columns = {"id": (ingested.catalog.id or "id", ids.take(members).combine_chunks())}
        else:
            columns = {"id": ("row", pa.array(members + 1))}
    columns["outcome"] = dataset.outcome, pa.array(roster.outcome, from_pandas=True)
    if clusters is not None:
        columns["cluster"] = "cluster", pa.array(np.unique(clusters, return_inverse=True)[1] + 1)
    if roster.subgroup is not None:
        columns["subgroup"] = (
            "subgroup",
            pa.array(dataset.subgroups).take(pa.array(roster.subgroup, mask=roster.subgroup < 0)),
        )
    if roster.sampling is not None:
        columns["probability"] = "probability", pa.array(roster.sampling.probability, from_pandas=True)
        if roster.sampling.strata is not None:
            columns["stratum"] = "stratum", pa.array(roster.sampling.strata + 1)
    return columns


def _blocks(dataset: Dataset) -> Iterator[np.ndarray]:
    step = max(_BLOCK_CELLS // len(dataset.features), 1)
    for rows in map(load_shard, dataset.shards):
        for start in range(0, len(rows), step):
            yield np.asfortranarray(rows.take(np.arange(start, min(start + step, len(rows)))).to_array())


def _unique(name: str, taken: set[str]) -> str:
    while fold(name) in taken:
        name += "_"
    taken.add(fold(name))
    return name
