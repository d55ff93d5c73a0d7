"""Tells whether the records have changed, without parsing them."""

import os
from pathlib import Path
from typing import Any

from schemas.study.model import Study
from schemas.study.sources import Source
from tasks.sources.assembly import catalog_of
from tasks.sources.contents import digest_of_contents
from tasks.sources.databases.session import Databases
from tasks.sources.handles import Fingerprint
from tasks.sources.readers.formats import format_of
from tasks.storage.cache import Cache


def fingerprint_data(study: Study, cache: Cache) -> Fingerprint:
    """Digest the content of every source, after taking snapshots of databases and views."""
    cache.renew(study.name)
    with Databases() as databases:
        stated = catalog_of(study, databases)

        def snapshot(table: str, whole: Source, source: Source) -> dict[str, Any]:
            # Imported late, so that a rerun on plain files loads no reader.
            if source.database:
                from tasks.fingerprint.databases import Fetcher

                return Fetcher(study, stated, databases, cache).snapshot(table, whole, source)
            if _may_be_a_view(source):
                from tasks.fingerprint.views import snapshot_of_view

                return snapshot_of_view(source, has_ids=stated.id is not None, cache=cache)
            return {}

        catalog = stated.with_sources(snapshot)
    return Fingerprint(digest_of_contents(catalog, cache.digests), catalog)


def _may_be_a_view(source: Source) -> bool:
    path = Path(source.path)
    return os.access(path, os.R_OK) and path.is_file() and format_of(path) == "duckdb"
