"""Runs one function over many partitions."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from tasks.cluster.executor import ANY_WORKER, Executor
from tasks.failures import Value
from tasks.progress import Progress, unreported


def in_order(
    executor: Executor,
    function: Callable[..., Value],
    calls: Iterable[tuple[Any, ...]],
    count: int,
    progress: Progress = unreported,
) -> Iterator[Value]:
    """Yield the results of `count` calls in the order of the calls, so that no merge depends on the workers.

    Each worker has about one call waiting. So few arguments and results are held at a time.
    """
    slots = executor.slots
    most_running = 1 if executor.is_in_process else 2 * len(slots)
    # Dask would queue all the first calls on the worker that holds an argument which they share.
    places = iter(slots)
    running: deque[Any] = deque()
    waiting = iter(calls)
    for done in range(1, count + 1):
        while len(running) < most_running and (arguments := next(waiting, None)) is not None:
            running.append(executor.submit(function, *arguments, worker=next(places, ANY_WORKER)))
        yield executor.gather([running.popleft()])[0]
        progress(done / count)


def results_of(
    executor: Executor, function: Callable[..., Value], calls: list[tuple[Any, ...]], progress: Progress = unreported
) -> list[Value]:
    """Make the calls, and return all their results in order."""
    return list(in_order(executor, function, calls, len(calls), progress))
