"""Tells whether the records have changed, without parsing them."""

from schemas.study.model import Study
from tasks.sources.assembly import catalog_of
from tasks.storage.cache import Cache


def fingerprint_data(study: Study, cache: Cache) -> str:
    """A digest of the content of every source file."""
    cache.renew(study.name)
    return cache.digests.combined(catalog_of(study).all_files())
