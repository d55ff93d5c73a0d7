"""The Executor on plain Dask futures, with a bound on every wait that could last for ever."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any
from uuid import uuid4

from distributed import Client, Future, KilledWorker
from distributed.client import ClosedClientError
from distributed.comm import CommClosedError

from sslr.errors import RunError
from tasks.cluster.executor import ANY_WORKER
from tasks.cluster.probing import problems_with
from tasks.code_version import product_code
from tasks.failures import explained

QUIET_CLIENT = {
    # Labeled rows travel inside the task on purpose: scattered data would be lost with its worker.
    "distributed.admin.large-graph-warning-threshold": "1TB",
    "distributed.diagnostics.computations.max-history": 0,
}
_POLL_SECONDS = 0.5
_DONE_POLL_SECONDS = 0.005


class DaskExecutor:
    is_in_process = False
    is_remote = False

    def __init__(self, connect: Callable[[], Client], patience: float, code: str | None = None) -> None:
        """`patience` is how long to go without any worker; `code` is the digest each worker must have."""
        self._connect = connect
        self._patience = patience
        self._code = code
        self._deserted = False
        self._named_workers: dict[str, str] = {}

    @property
    def client(self) -> Client:
        return self._connect()

    @property
    def slots(self) -> list[str]:
        with self._cluster_failures():
            threads = self.client.nthreads()
        slots = [worker for worker, count in threads.items() for _ in range(count)]
        return slots or [ANY_WORKER]

    def submit(self, function: Callable[..., Any], *arguments: Any, worker: str = ANY_WORKER) -> Future:
        """Start a call as a Dask future, on this worker while it lives."""
        key = f"{getattr(function, '__name__', 'call')}-{uuid4().hex}"
        place = {"workers": [worker], "allow_other_workers": True} if worker else {}
        if worker:
            self._named_workers[key] = worker
        with self._cluster_failures():
            return self.client.submit(_call, self._code, function, *arguments, key=key, pure=False, **place)

    def gather(self, handles: Sequence[Future]) -> list[Any]:
        """Wait for the results, and raise a RunError if the workers or the scheduler are lost."""
        with self._cluster_failures(), self._watching_workers(handles):
            return self.client.gather(list(handles))

    def first_done(self, handles: Sequence[Future]) -> int:
        """Wait until one of the calls has ended, and return its position."""
        with self._cluster_failures(), self._watching_workers(handles):
            # Dask's own `wait` needs a global client, which would take over the work of whoever calls the flow.
            while True:
                for position, handle in enumerate(handles):
                    if handle.done():
                        return position
                time.sleep(_DONE_POLL_SECONDS)

    def works_everywhere(self, attempt: Callable[[], object]) -> bool:
        """Make the call on every worker, and tell whether none raised an error."""
        with self._cluster_failures():
            return not any(problems_with(attempt, self.client, self._patience).values())

    @contextmanager
    def _cluster_failures(self) -> Iterator[None]:
        try:
            yield
        except KilledWorker:
            raise RunError(
                "The same piece of work killed several Dask workers, most likely by exhausting their "
                "memory. Give each worker more memory, and run again."
            ) from None
        except Exception as error:
            lost = isinstance(error, CancelledError | ClosedClientError | CommClosedError)
            if self._deserted:
                raise RunError(
                    f"The Dask cluster has had no workers for {self._patience:g} s. "
                    "Start some, or raise SSLR_CLUSTER_TIMEOUT, and run again."
                ) from None
            if lost:
                raise RunError(
                    "The connection to the Dask scheduler was lost. Check that it is up, and run again."
                ) from None
            raise

    @contextmanager
    def _watching_workers(self, handles: Sequence[Future]) -> Iterator[None]:
        done = threading.Event()
        self._deserted = False
        threading.Thread(target=self._cancel_if_deserted, args=(self.client, handles, done), daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def _cancel_if_deserted(self, client: Client, handles: Sequence[Future], done: threading.Event) -> None:
        """Cancel the work once the cluster has been without workers for too long: Dask would wait for ever."""
        last_seen = time.monotonic()
        while not done.wait(_POLL_SECONDS):
            # A lost scheduler is reported by the wait itself.
            with suppress(Exception):
                if workers := set(client.nthreads()):
                    last_seen = time.monotonic()
                    self._retry_stranded(client, workers)
                elif time.monotonic() - last_seen > self._patience:
                    self._deserted = True
                    client.cancel(list(handles))
                    return

    def _retry_stranded(self, client: Client, workers: set[str]) -> None:
        """Resubmit the tasks that wait for a named worker which is gone.

        Once all workers have gone, Dask gives none that joins a task that named another. Only the scheduler knows
        which tasks wait: a new worker is listed before it takes work, and lost inputs may have no future left.
        """
        if orphans := [key for key, named in list(self._named_workers.items()) if named not in workers]:
            states = client.sync(client.scheduler.get_task_status, keys=orphans)
            if stranded := [key for key, state in states.items() if state == "no-worker"]:
                client.sync(client.scheduler.retry, keys=stranded)


def _call(code: str | None, function: Callable[..., Any], *arguments: Any) -> Any:
    """Run the function on a worker, which logs the text of whatever is raised."""
    if code is not None and code != product_code():
        raise RunError(
            "A Dask worker that joined during the run has another version of sslr. "
            "Install the same version on every worker, restart them, and run again."
        )
    return explained(function, *arguments)
