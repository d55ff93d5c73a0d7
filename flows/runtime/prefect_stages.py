"""Stages as Prefect tasks. Prefect sees their names and states, and never their inputs or results."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import State

from flows.runtime.stages import RETRY_DELAYS, Stages, Value, log
from tasks.failures import TransientError


class _Done:
    """What a stage returns to Prefect. Passing it to the next stage draws the edge in the UI's graph."""


class PrefectStages(Stages):
    def __init__(self) -> None:
        super().__init__()
        self._previous: _Done | None = None

    def _with_retries(self, name: str, attempt: Callable[[], Value]) -> Value:
        results: list[Value] = []

        @task(
            name=name,
            task_run_name=name,
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=len(RETRY_DELAYS),
            retry_delay_seconds=list(RETRY_DELAYS),
            retry_condition_fn=_may_pass,
        )
        def stage(after: Any) -> _Done:
            results.append(attempt())
            return _Done()

        self._previous = stage(self._previous)
        return results.pop()


def _may_pass(task: Any, run: Any, state: State) -> bool:
    if not isinstance(state.data, TransientError):
        return False
    log.warning("%s Trying %s again.", state.data, task.name)
    return True


class _ToRunLog(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._run_logger = get_run_logger()

    def emit(self, record: logging.LogRecord) -> None:
        self._run_logger.log(record.levelno, record.getMessage())


@contextmanager
def progress_in_run_log() -> Iterator[None]:
    """Inside a flow, send what the `sslr` logger says to that run's log, and not to its parent's."""
    parents = [handler for handler in log.handlers if isinstance(handler, _ToRunLog)]
    before = log.handlers, log.level, log.propagate
    log.handlers = [*(handler for handler in log.handlers if handler not in parents), _ToRunLog()]
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    finally:
        log.handlers, level, log.propagate = before
        log.setLevel(level)
