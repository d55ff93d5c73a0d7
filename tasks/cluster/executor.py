"""The little that the stages need from Dask, so that they also run in process."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

ANY_WORKER = ""


class Executor(Protocol):
    """Runs pure functions. A handle passed as an argument of `submit` arrives as its result."""

    is_in_process: bool
    is_remote: bool
    """Whether the workers may be on other machines, which see other files."""

    @property
    def slots(self) -> Sequence[str]:
        """For each call that can run at once, the worker that it would run on. Never empty."""

    def submit(self, function: Callable[..., Any], *arguments: Any, worker: str = ANY_WORKER) -> Any:
        """Start a call, on this worker while it lives, and return a handle to its result."""

    def gather(self, handles: Sequence[Any]) -> list[Any]:
        """Wait for the results, and return them in the order of the handles."""

    def first_done(self, handles: Sequence[Any]) -> int:
        """Wait until one of the calls has ended, and return its position."""

    def works_everywhere(self, attempt: Callable[[], object]) -> bool:
        """Tell whether a call that works in this process raises no error on any worker."""


class InProcess:
    """Runs each call at once; a handle is the result itself."""

    slots: Sequence[str] = (ANY_WORKER,)
    is_in_process = True
    is_remote = False

    def submit(self, function: Callable[..., Any], *arguments: Any, worker: str = ANY_WORKER) -> Any:
        """Make the call now, and return its result."""
        return function(*arguments)

    def gather(self, handles: Sequence[Any]) -> list[Any]:
        """Return the handles, which are the results."""
        return list(handles)

    def first_done(self, handles: Sequence[Any]) -> int:
        """Return the first position, since every call has ended."""
        return 0

    def works_everywhere(self, attempt: Callable[[], object]) -> bool:
        """Return True, since there is no other process."""
        return True


def unchanged(value: Any) -> Any:
    """Return the value. As a task, this sends it to the workers once, in a way that survives the loss of one."""
    return value
