"""What a command needs around a flow: a Prefect server and a Dask cluster."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager

from flows.server import prefect_server
from tasks.cluster import open_executor
from tasks.home import Home

log = logging.getLogger("sslr")


@contextmanager
def orchestrated(home: Home, scheduler: str | None = None, workers: int | None = None) -> Iterator[None]:
    """Start the server and the cluster side by side, and stop them afterwards.

    Import and call the flow inside. Its own `open_executor` finds the cluster that is started here.
    """
    # The command reports progress and failures itself; Prefect would add a traceback for each.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    log.info("Starting Prefect and Dask")
    with prefect_server(home) as server, open_executor(home, scheduler, workers):
        server.wait_until_ready()
        yield
