"""Ingests the records, unless the cache holds them, and refuses files that change meanwhile."""

import logging
from contextlib import suppress
from dataclasses import replace

from schemas.names import shown_path
from schemas.study.model import Study
from sslr.errors import InputError
from tasks.failures import RunError
from tasks.ingest.reading import read_labels, read_records, records_key
from tasks.sources.contents import digest_of_contents, file_states
from tasks.sources.handles import Fingerprint, Ingested
from tasks.storage.cache import Cache
from tasks.storage.records import Manifest


def ingest(study: Study, cache: Cache, fingerprint: Fingerprint) -> Ingested:
    """Read the sources, which must have this fingerprint from start to finish."""

    def refuse_changes() -> None:
        after = {}
        with suppress(InputError):
            after = file_states(catalog, cache.digests)
        if changed := sorted(path for path in before | after if before.get(path) != after.get(path)):
            raise _changed(shown_path(changed[0]) if after else "A source file")

    catalog = fingerprint.catalog
    before = file_states(catalog, cache.digests)
    if digest_of_contents(catalog, cache.digests) != fingerprint.digest:
        raise _changed("A source file")
    name = records_key(study, catalog, cache) + ".records"
    records = cache.claim(name)
    is_cached = records.exists()
    try:
        if is_cached:
            logging.getLogger("sslr").info("The records are unchanged; using the ingested copy.")
        else:
            records = read_records(study, catalog, cache)
        ingested = read_labels(study, catalog, records, cache)
    except Exception:
        # A file that is being written looks damaged, and that would be the wrong complaint.
        refuse_changes()
        raise
    refuse_changes()
    # A problem may lie outside the files, such as a reader that is not installed, so it is never cached.
    if is_cached or Manifest.load(records).findings.problems:
        return ingested
    return replace(ingested, records=cache.publish(records, name))


def _changed(what: str) -> RunError:
    return RunError(f"{what} changed while it was being read. Nothing was stored. Run again once it is complete.")
