"""Ingests the records, unless the cache holds them, and refuses files that change meanwhile."""

import logging
from contextlib import suppress

from schemas.handles import Ingested
from schemas.study.model import Study
from sslr.errors import InputError
from tasks.failures import RunError
from tasks.ingest.reading import read_labels, read_records, records_key
from tasks.sources.assembly import catalog_of
from tasks.storage.cache import Cache
from tasks.storage.digests import FileState
from tasks.storage.records import Manifest


def ingest(study: Study, cache: Cache, fingerprint: str) -> Ingested:
    """Read the sources, which must have this fingerprint from start to finish."""

    def states() -> dict[str, FileState]:
        return {str(path): cache.digests.state(path) for files in catalog.all_files() for path in files}

    def refuse_changes() -> None:
        after = {}
        with suppress(InputError):
            after = states()
        if changed := sorted(path for path in before | after if before.get(path) != after.get(path)):
            raise _changed(changed[0] if after else "A source file")

    catalog = catalog_of(study)
    before = states()
    if cache.digests.combined(catalog.all_files()) != fingerprint:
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
    return ingested.model_copy(update={"records": cache.publish(records, name)})


def _changed(what: str) -> RunError:
    return RunError(f"{what} changed while it was being read. Nothing was stored. Run again once it is complete.")
