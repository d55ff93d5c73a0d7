"""Where the parallel work runs: in process, on a local Dask cluster, or on a named scheduler."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

from tasks.cluster.executor import Executor, InProcess
from tasks.storage.home import Home

_open: ContextVar[Executor | None] = ContextVar("open_executor", default=None)


@contextmanager
def open_executor(
    home: Home, scheduler: str | None = None, workers: int | None = None, direct: bool = False
) -> Iterator[Executor]:
    """Yield an executor, and stop whatever was started for it.

    A local cluster starts in the background, so the caller can get on until it first needs it. Inside
    another `open_executor` the outer one is reused: that is how a flow finds the cluster that the
    command started beside the server, and how a batch shares one cluster among its studies.
    """
    if (outer := _open.get()) is not None:
        yield outer
        return
    with _start(home, scheduler, workers, direct) as executor:
        token = _open.set(executor)
        try:
            yield executor
        finally:
            _open.reset(token)


def require_readable(executor: Executor, url: str) -> None:
    """Raise unless every worker of a named scheduler can read the file."""
    check = getattr(executor, "require_readable", None)
    if check:
        check(url)


def _start(home: Home, scheduler: str | None, workers: int | None, direct: bool) -> AbstractContextManager[Executor]:
    # Imported late, so that a run in process never loads Dask.
    if scheduler:
        from tasks.cluster.remote import remote_executor

        return remote_executor(scheduler)
    if direct and not workers:
        return nullcontext(InProcess())
    from tasks.cluster.local import local_executor

    return local_executor(home, workers)
