"""Runs one stage at a time: announced, timed, retried when that may help, and failing safely."""

import logging
import time
from collections.abc import Callable
from typing import Any, TypeVar

from tasks.failures import TransientError, explained

Value = TypeVar("Value")

RETRY_DELAYS = (1, 4, 15)

log = logging.getLogger("sslr")


class Stages:
    """Runs stages as plain calls. `flows.runtime.prefect_stages.PrefectStages` runs them as Prefect tasks."""

    def __init__(self) -> None:
        self.timings: dict[str, float] = {}

    def run(self, name: str, function: Callable[..., Value], *arguments: Any) -> Value:
        log.info("Stage: %s", name)
        started = time.perf_counter()
        result = self._with_retries(name, lambda: explained(function, *arguments))
        self.timings[name] = round(time.perf_counter() - started, 3)
        return result

    def _with_retries(self, name: str, attempt: Callable[[], Value]) -> Value:
        for delay in RETRY_DELAYS:
            try:
                return attempt()
            except TransientError as error:
                log.warning("%s Trying %s again in %g s.", error, name, delay)
            time.sleep(delay)
        return attempt()
