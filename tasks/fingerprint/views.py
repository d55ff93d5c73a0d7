"""A view may read the clock, so its rows are fingerprinted and not its file."""

from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from schemas.findings import Findings
from schemas.study.sources import Source
from sslr.errors import InputError
from tasks.fingerprint.snapshot import take_snapshot
from tasks.sources.readers.duckdb_table import DuckDBPart, is_view
from tasks.sources.readers.part import Request
from tasks.storage.cache import Cache


def snapshot_of_view(source: Source, has_ids: bool, cache: Cache) -> dict[str, str]:
    """The keys that make the source read the snapshot. None for a table, or for a fault that ingest will report."""
    path = Path(source.path)
    request = Request(path, path.parent, path.name, source, frozenset(), cache.scratch(), Findings())
    with suppress(InputError):
        if is_view(request):
            part = DuckDBPart(request)
            batches = part.batches(list(range(len(part.names))))
            rows = (pa.record_batch(batch.columns, names=part.names) for batch in batches)
            snapshot = take_snapshot(part.names, rows, cache, order_counts=not has_ids)
            return {"path": str(snapshot), "table": source.table or path.name}
    return {}
