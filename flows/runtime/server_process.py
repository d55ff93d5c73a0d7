"""The Prefect server's own process: `python -m flows.runtime.server_process SOCKET_DESCRIPTOR`.

It prints one line once it serves, and ends when its standard input closes, so it cannot outlive the
process that started it, even one that was killed.
"""

import asyncio
import gc
import os
import socket
import sys
import threading
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

from filelock import FileLock

_SHUTDOWN_SECONDS = 10


def main() -> None:
    """Serve on the inherited socket until the parent closes standard input."""
    serving, stopping = threading.Event(), threading.Event()
    threading.Thread(target=_stop_with_parent, args=(serving, stopping), daemon=True).start()
    # Building the application makes millions of lasting objects, and collecting among them is wasted time.
    gc.disable()
    asyncio.run(_serve(socket.socket(fileno=int(sys.argv[1])), serving, stopping))


def _stop_with_parent(serving: threading.Event, stopping: threading.Event) -> None:
    os.read(sys.stdin.fileno(), 1)
    stopping.set()
    if serving.is_set():
        time.sleep(_SHUTDOWN_SECONDS)
    os._exit(0)


async def _serve(listener: socket.socket, serving: threading.Event, stopping: threading.Event) -> None:
    import uvicorn
    from prefect.server.api.server import create_app

    _make_writers_queue()
    await _migrate(Path(os.environ["PREFECT_HOME"]))
    server = uvicorn.Server(uvicorn.Config(create_app(final=True), log_level="error", lifespan="on"))
    gc.freeze()
    gc.enable()
    running = asyncio.create_task(server.serve([listener]))
    while not running.done():
        if server.started and not serving.is_set():
            serving.set()
            print("ready", flush=True)
        if stopping.is_set():
            server.should_exit = True
        await asyncio.wait([running], timeout=0.05)
    await running
    # All is stored by now, and taking the interpreter down in order would cost another second.
    os._exit(0)


def _make_writers_queue() -> None:
    """Have each transaction take the write lock as it begins, so that it waits for its turn.

    One that reads first and then writes is refused at once by SQLite if another wrote in between. The server then
    answers 503, which the UI shows as a failure to start the run.
    """
    from prefect.server.database.configurations import AioSqliteConfiguration
    from prefect.server.database.dependencies import set_database_config

    class Queueing(AioSqliteConfiguration):
        def begin_transaction(self, session: Any, with_for_update: bool = False) -> Any:
            return super().begin_transaction(session, with_for_update=True)

    set_database_config(Queueing(connection_url=os.environ["PREFECT_SERVER_DATABASE_CONNECTION_URL"]))


async def _migrate(folder: Path) -> None:
    """Once for each release of Prefect, and by one process at a time."""
    from prefect.server.database import provide_database_interface

    migrated = folder / "migrated"
    with FileLock(folder / "migration.lock"):
        if not migrated.exists():
            # Prefect's migrations are not atomic, so a first one that was cut short must start again.
            for leftover in folder.glob("prefect.db*"):
                leftover.unlink()
        elif migrated.read_text() == version("prefect"):
            return
        await provide_database_interface().create_db()
        migrated.write_text(version("prefect"))


if __name__ == "__main__":
    main()
