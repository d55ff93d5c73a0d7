"""Stages as Prefect tasks. Prefect sees their names and states, and never their inputs or results."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import httpx
from prefect import get_run_logger, task
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.cache_policies import NO_CACHE
from prefect.states import State

from flows.runtime.meters import time_left
from flows.runtime.stages import RETRY_DELAYS, Stages, Value, log
from tasks.failures import TransientError
from tasks.progress import Progress

SECONDS_BETWEEN_UPDATES = 1


class _Done:
    """What a stage returns to Prefect. Passing it to the next stage draws the edge in the UI's graph."""


class PrefectStages(Stages):
    def __init__(self) -> None:
        super().__init__()
        self._previous: _Done | None = None

    def _open_meters(self) -> list[AbstractContextManager[Progress]]:
        return [*super()._open_meters(), _artifact_meter(self._name, self._started)]

    def _with_retries(self, name: str, attempt: Callable[[], Value]) -> Value:
        results: list[Value] = []

        @task(
            name=name,
            task_run_name=name,
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=len(RETRY_DELAYS),
            retry_delay_seconds=list(RETRY_DELAYS),
            retry_condition_fn=_is_worth_retrying,
        )
        def stage(after: Any) -> _Done:
            results.append(attempt())
            return _Done()

        self._previous = stage(self._previous)
        return results.pop()


@contextmanager
def _artifact_meter(stage: str, started: float) -> Iterator[Progress]:
    """Yield a meter that shows in Prefect's UI. A server that misses an update must not fail the stage."""
    artifact: Any = None
    sent = started

    def show(share: float) -> None:
        nonlocal artifact, sent
        if not 0 < share < 1 or time.monotonic() - sent < SECONDS_BETWEEN_UPDATES:
            return
        description = f"{stage}: {time_left(started, share)}"
        sent = time.monotonic()
        with suppress(httpx.HTTPError):
            if artifact is None:
                artifact = create_progress_artifact(100 * share, description=description)
            else:
                update_progress_artifact(artifact, 100 * share, description=description)

    yield show
    if artifact is not None:
        with suppress(httpx.HTTPError):
            update_progress_artifact(artifact, 100, description=f"{stage}: done")


def _is_worth_retrying(task: Any, run: Any, state: State) -> bool:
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
    """Send what the `sslr` logger says inside a flow to that run's log, and not to its parent's."""
    parents = [handler for handler in log.handlers if isinstance(handler, _ToRunLog)]
    handlers_before, level_before, propagate_before = log.handlers, log.level, log.propagate
    log.handlers = [*(handler for handler in log.handlers if handler not in parents), _ToRunLog()]
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    finally:
        log.handlers = handlers_before
        log.setLevel(level_before)
        log.propagate = propagate_before
