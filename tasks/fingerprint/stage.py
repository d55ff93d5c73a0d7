"""Tells whether the records have changed, without parsing them."""

import os
from pathlib import Path

from schemas.study.model import Study
from schemas.study.sources import Source
from tasks.sources.assembly import catalog_of
from tasks.sources.contents import digest_of_contents
from tasks.sources.handles import Fingerprint
from tasks.sources.readers.formats import format_of
from tasks.storage.cache import Cache


def fingerprint_data(study: Study, cache: Cache) -> Fingerprint:
    """A digest of the content of every source."""
    cache.renew(study.name)
    catalog = catalog_of(study)
    if any(map(_may_be_a_view, catalog.sources().values())):
        from tasks.fingerprint.views import snapshot_of_view

        catalog = catalog.with_sources(
            lambda source: snapshot_of_view(source, catalog.id is not None, cache) if _may_be_a_view(source) else {}
        )
    return Fingerprint(digest_of_contents(catalog, cache.digests), catalog)


def _may_be_a_view(source: Source) -> bool:
    path = Path(source.path)
    return os.access(path, os.R_OK) and path.is_file() and format_of(path) == "duckdb"
