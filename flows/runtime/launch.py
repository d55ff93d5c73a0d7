"""What a command needs around a flow: a Prefect server and a Dask cluster."""

import errno
import logging
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from flows.runtime.server import prefect_server
from flows.runtime.surroundings import prepare_environment
from sslr.errors import InputError
from tasks.cluster import open_executor
from tasks.cluster.executor import Executor
from tasks.storage.home import Home

_NEXT_TO_NO_ROOM = 2**20

log = logging.getLogger("sslr")


@contextmanager
def orchestrated(
    home: Home,
    scheduler: str | None = None,
    workers: int | None = None,
    meanwhile: Callable[[Executor], object] = lambda _: None,
) -> Iterator[None]:
    """Start the server and the cluster side by side, and stop them afterwards.

    Import and call the flow inside. Its own `open_executor` finds the cluster that is started here.
    `meanwhile` is called while the server starts.
    """
    # The command reports progress and failures itself; Prefect would add a traceback for each.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    log.info("Starting Prefect and Dask")
    prepare_environment(home)
    with prefect_server(home) as server, open_executor(home, scheduler, workers) as executor:
        meanwhile(executor)
        try:
            server.wait_until_ready()
            yield
        except Exception as error:
            # The server's database is in the home too, and all that it says of a full disk is "internal error".
            if not isinstance(error, InputError) and shutil.disk_usage(home.root).free < _NEXT_TO_NO_ROOM:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from None
            raise
