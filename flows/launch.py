"""What a command needs around a flow: a Prefect server and a Dask cluster."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from flows.server import prefect_server
from tasks.cluster import open_executor
from tasks.home import Home

log = logging.getLogger("sslr")


@contextmanager
def orchestrated(
    home: Home, scheduler: str | None = None, workers: int | None = None, preload: Sequence[str] = ()
) -> Iterator[None]:
    """Start the server and the cluster side by side, and stop them afterwards.

    Import and call the flow inside. Its own `open_executor` finds the cluster that is started here.
    The modules in `preload` are imported while the server starts.
    """
    # The command reports progress and failures itself; Prefect would add a traceback for each.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    log.info("Starting Prefect and Dask")
    with prefect_server(home) as server, open_executor(home, scheduler, workers):
        for module in preload:
            import_module(module)
        server.wait_until_ready()
        yield
