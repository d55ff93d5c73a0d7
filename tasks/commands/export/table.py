"""Writes every patient's outcome and features to one Parquet file, a block of rows at a time."""

import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from schemas.dataset import Dataset
from schemas.names import fold
from schemas.roles import Role
from sslr.data.censoring import chances_of_a_label
from sslr.errors import InputError
from tasks.sources.handles import Ingested
from tasks.storage.labels import Roster, load_roster
from tasks.storage.shards.reading import load_shard
from tasks.variables.records import open_records

_BLOCK_CELLS = 20_000_000


def require_writable(path: Path) -> None:
    """Refuse a path that is no new Parquet file in an existing folder."""
    if path.suffix.lower() != ".parquet":
        raise InputError(f"{path.name} must end in .parquet.")
    if os.path.lexists(path):
        raise InputError(f"{path} exists already. Choose another --output, or remove it.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no such folder. Choose another --output.")


def export_table(ingested: Ingested, dataset: Dataset, path: Path) -> dict[str, list[str]]:
    """Write the file, and return the names of its columns by role, which its metadata holds too."""
    layout, roster = dataset.layout, load_roster(dataset)
    leading = _leading_columns(ingested, dataset, roster)
    features = [each for role in Role for each in layout.with_role(role)]
    taken: set[str] = set()
    # The study's own names go first, so that none of ours displaces one.
    named = [(_unique(each.name, taken), each) for each in features]
    own = {role: [name for name, each in named if each.variable.role is role] for role in Role}
    ours = {role: [_unique(name, taken)] for role, (name, _) in leading.items()}
    roles = {"id": ours["id"], "outcome": own.pop(Role.OUTCOME)} | ours | {f"{role}s": own[role] for role in own}
    if layout.reviewed:
        roles["reviewed"] = [name for name, each in named if each.is_from_charts]
    types = {ours[role][0]: cells.type for role, (_, cells) in leading.items()}
    order = [name for role, names in roles.items() if role != "reviewed" for name in names]
    schema = pa.schema([(name, types.get(name, pa.float64())) for name in order], metadata={"sslr": json.dumps(roles)})
    descriptor, partial = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "wb") as file, pq.ParquetWriter(file, schema, compression="zstd") as writer:
            start = 0
            for block in _blocks(dataset):
                rows = slice(start, start + len(block))
                columns = {ours[role][0]: cells[rows] for role, (_, cells) in leading.items()}
                for name, each in named:
                    values = (roster.charts[rows] if each.is_from_charts else block)[:, each.column]
                    columns[name] = pa.array(values, from_pandas=each.is_from_charts)
                writer.write_table(pa.table(columns, schema=schema))
                start += len(block)
        require_writable(path)
        os.replace(partial, path)
    finally:
        Path(partial).unlink(missing_ok=True)
    return roles


def _leading_columns(ingested: Ingested, dataset: Dataset, roster: Roster) -> dict[str, tuple[str, pa.Array]]:
    """Return, by role, the name of each column that is no feature, and its values in the order of the shards."""
    with open_records(ingested) as records:
        members = np.searchsorted(records.keys(), roster.keys)
        clusters = records.clusters()
        if records.manifest.has_ids:
            columns = {"id": (ingested.catalog.id or "id", records.ids(members))}
        else:
            columns = {"id": ("row", pa.array(members + 1))}
    if clusters is not None:
        columns["cluster"] = "cluster", pa.array(np.unique(clusters[members], return_inverse=True)[1] + 1)
    if roster.subgroup is not None:
        columns["subgroup"] = (
            "subgroup",
            pa.array(dataset.subgroups).take(pa.array(roster.subgroup, mask=roster.subgroup < 0)),
        )
    if chances := chances_of_a_label(roster.sampling, roster.censoring):
        columns["probability"] = "probability", pa.array(chances.probability, from_pandas=True)
        if chances.strata is not None:
            columns["stratum"] = "stratum", pa.array(chances.strata + 1)
    return columns


def _blocks(dataset: Dataset) -> Iterator[np.ndarray]:
    step = max(_BLOCK_CELLS // len(dataset.layout.in_shards), 1)
    for rows in map(load_shard, dataset.shards):
        for start in range(0, len(rows), step):
            yield np.asfortranarray(rows.take(np.arange(start, min(start + step, len(rows)))).to_array())


def _unique(name: str, taken: set[str]) -> str:
    while fold(name) in taken:
        name += "_"
    taken.add(fold(name))
    return name
