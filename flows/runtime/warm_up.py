"""Loads the stages' libraries while the server starts, so that no stage waits for them."""

import gc
from contextlib import suppress
from importlib import import_module

from schemas.study.model import Study
from schemas.table_rules import start_pandera
from sslr.errors import InputError
from tasks.cluster.executor import Executor
from tasks.ingest.stage import WORTH_WORKERS_BYTES
from tasks.sources.readers.files import size_at
from tasks.storage.elsewhere import is_url


def warm_up(study: Study, executor: Executor) -> None:
    """Load the stages in this process. For large records, have the workers load those of preparation too."""
    is_large = _has_large_files(study)
    loading = [executor.submit(load_preparation, worker=worker) for worker in set(executor.slots)] if is_large else []
    _import_stages("estimate", "report")
    load_preparation()
    if loading:
        executor.gather(loading)


def load_preparation() -> None:
    """Import the stages of preparation, and use once the libraries that load much of themselves only then."""
    _import_stages("ingest", "validate", "features")
    start_pandera()
    # The libraries' objects last as long as the process, so no collection need look at them again.
    gc.freeze()


def _import_stages(*stages: str) -> None:
    for stage in stages:
        import_module(f"tasks.{stage}.stage")


def _has_large_files(study: Study) -> bool:
    """Tell whether the local files that a study names are enough to be prepared by the workers."""
    sources = [study.data]
    if tables := study.tables:
        sources += [tables.patients, tables.labeled, tables.unlabeled, *tables.joined.values(), *tables.events.values()]
    paths = [source.path for source in sources if source and source.path and not is_url(source.path)]
    # The run itself says what is wrong with a path.
    with suppress(InputError, OSError):
        return sum(map(size_at, paths)) >= WORTH_WORKERS_BYTES
    return False
