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
from tasks.storage.digests import stamp_of


def snapshot_of_view(source: Source, has_ids: bool, cache: Cache) -> dict[str, str]:
    """Copy a view's rows, and return the keys that make the source read the copy.

    There are no keys for a table, or after a fault that ingest will report.
    """
    path = Path(source.path)
    request = Request(
        path=path,
        label=path.name,
        source=source,
        expected=frozenset(),
        scratch=cache.scratch(),
        findings=Findings(),
        stamp=stamp_of(path),
    )
    with suppress(InputError):
        if is_view(request):
            part = DuckDBPart(request)
            batches = part.batches(list(range(len(part.names))))
            rows = (pa.record_batch(batch.columns, names=part.names) for batch in batches)
            snapshot = take_snapshot(part.names, rows, cache, order_counts=not has_ids)
            return {"path": str(snapshot), "table": source.table or path.name}
    return {}
