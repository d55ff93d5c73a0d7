"""Runs one stage at a time: announced, timed, retried when that may help, and failing safely."""

import logging
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from typing import Any, TypeVar

from flows.runtime.meters import bar, has_bar, lines
from tasks.failures import TransientError, explained
from tasks.progress import Progress

Value = TypeVar("Value")

RETRY_DELAYS = (1, 4, 15)

log = logging.getLogger("sslr")


class Stages:
    """Runs stages as plain calls. `flows.runtime.prefect_stages.PrefectStages` runs them as Prefect tasks."""

    def __init__(self) -> None:
        self.timings: dict[str, float] = {}
        self._name = ""
        self._started = 0.0
        self._share = 0.0
        self._meters: list[Progress] = []
        self._shown = ExitStack()

    def run(self, name: str, function: Callable[..., Value], *arguments: Any) -> Value:
        """Call `function` as the stage `name`, again after a transient failure, and record its time in `timings`."""
        log.info("Stage: %s", name)
        started = time.perf_counter()

        def attempt() -> Value:
            self._name = name
            self._started = time.monotonic()
            self._share = 0.0
            self._meters = []
            with self._shown:
                return explained(function, *arguments)

        result = self._with_retries(name, attempt)
        self.timings[name] = round(time.perf_counter() - started, 3)
        return result

    def progress(self, share: float) -> None:
        """Show the share of its work that the running stage has done. What is shown never goes back."""
        if not self._meters:
            self._meters = [self._shown.enter_context(meter) for meter in self._open_meters()]
        self._share = min(max(self._share, share), 1.0)
        for meter in self._meters:
            meter(self._share)

    def _open_meters(self) -> list[AbstractContextManager[Progress]]:
        meters: list[AbstractContextManager[Progress]] = [lines(self._started)]
        if has_bar():
            meters.append(bar(self._started))
        return meters

    def _with_retries(self, name: str, attempt: Callable[[], Value]) -> Value:
        for delay in RETRY_DELAYS:
            try:
                return attempt()
            except TransientError as error:
                log.warning("%s Trying %s again in %g s.", error, name, delay)
            time.sleep(delay)
        return attempt()
