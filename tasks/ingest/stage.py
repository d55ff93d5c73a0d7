"""Ingests the records, unless the cache holds them, and refuses files that change meanwhile."""

import logging
from contextlib import suppress
from dataclasses import replace

from schemas.names import shown_path
from schemas.study.model import Study
from sslr.errors import InputError, RunError
from tasks.cluster.executor import Executor, InProcess
from tasks.ingest.crew import Crew
from tasks.ingest.reading import read_labels, read_records, records_key
from tasks.progress import Progress, unreported
from tasks.sources.contents import digest_of_contents, file_states
from tasks.sources.handles import Fingerprint, Ingested
from tasks.storage.cache import Cache
from tasks.storage.records import Manifest
from tasks.storage.workspace import Workspace

# Smaller sources are prepared before a worker would have loaded its libraries.
WORTH_WORKERS_BYTES = 16_000_000


def ingest(
    study: Study,
    cache: Cache,
    fingerprint: Fingerprint,
    executor: Executor | None = None,
    progress: Progress = unreported,
) -> Ingested:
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
    if executor is None or sum(state.stamp.size for state in before.values()) < WORTH_WORKERS_BYTES:
        executor = InProcess()
    key = records_key(study, catalog, cache)
    cached = _cached(key, cache)
    crew = Crew.able_to_use(cached.workspace if cached else Workspace.create(cache, executor.is_remote), executor)
    try:
        records = cached or read_records(study, catalog, crew, cache, progress)
        labels = read_labels(study, catalog, records, cache)
    except Exception:
        # A file that is being written looks damaged, and that would be the wrong complaint.
        refuse_changes()
        raise
    refuse_changes()
    # A problem may lie outside the files, such as a reader that is not installed, so it is never cached.
    if not cached and not records.findings.problems:
        draft = cache.scratch() / "manifest"
        draft.write_text(records.model_dump_json(), encoding="utf-8")
        cache.publish(draft, f"{key}.records")
    ingested = Ingested(catalog, records, labels, cache.scratch(), crew.executor)
    if labels and labels.readings:
        from tasks.review.settling import settled_labels

        return replace(ingested, labels=settled_labels(study, ingested))
    return ingested


def _cached(key: str, cache: Cache) -> Manifest | None:
    """Return the manifest of these records if the cache has it, and their files are all there."""
    path = cache.claim(f"{key}.records")
    if not path.exists():
        return None
    manifest = Manifest.model_validate_json(path.read_bytes())
    if not manifest.workspace.claim(cache) or not manifest.sizes.items() <= manifest.workspace.sizes().items():
        return None
    logging.getLogger("sslr").info("The records are unchanged; using the ingested copy.")
    return manifest


def _changed(what: str) -> RunError:
    return RunError(f"{what} changed while it was being read. Nothing was stored. Run again once it is complete.")
