"""Threads of this process as workers, for calls that spend their time in BLAS and the compiled solvers."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from threading import Thread
from typing import Any

from threadpoolctl import threadpool_info, threadpool_limits

from sslr.solvers.threads import WORTH_THREADS
from tasks.cluster.executor import ANY_WORKER, Executor, InProcess

# With fewer columns the calls are mostly Python, which runs on one thread at a time.
FEWEST_COLUMNS = 1_000
# Each job holds its own large matrices.
THREADS = 2


class Threads(InProcess):
    """Gives each call a thread. Whoever submits them keeps to the `slots`."""

    slots = tuple(f"thread {number}" for number in range(THREADS))

    def submit(self, function: Callable[..., Any], *arguments: Any, worker: str = ANY_WORKER) -> Future[Any]:
        """Start a call, which first waits for the calls whose results it takes."""
        handle: Future[Any] = Future()

        def call() -> None:
            try:
                given = [each.result() if isinstance(each, Future) else each for each in arguments]
                handle.set_result(function(*given))
            except BaseException as error:
                handle.set_exception(error)

        # So that Ctrl-C need not wait for it.
        Thread(target=call, daemon=True).start()
        return handle

    def gather(self, handles: Sequence[Future[Any]]) -> list[Any]:
        """Wait for the results."""
        return [handle.result() for handle in handles]

    def first_done(self, handles: Sequence[Future[Any]]) -> int:
        """Wait until one of the calls has ended, and return its position."""
        return handles.index(wait(handles, return_when=FIRST_COMPLETED).done.pop())


def _cores() -> int:
    """Count the threads that BLAS would take, which follows the user's settings and the process's limits."""
    return max((int(pool["num_threads"]) for pool in threadpool_info() if pool["user_api"] == "blas"), default=1)


@contextmanager
def side_by_side(executor: Executor, jobs: int, columns: int) -> Iterator[Executor]:
    """Yield threads that share the cores in place of this process alone, where that is quicker for such jobs."""
    cores = _cores()
    if not executor.is_in_process or min(jobs, cores) < THREADS or columns < FEWEST_COLUMNS:
        yield executor
        return
    with threadpool_limits(cores // THREADS if columns >= WORTH_THREADS else 1, "blas"):
        yield Threads()
