"""How a long stage tells how far it is."""

from collections.abc import Callable

# Takes the share of the stage's time that is over, from 0 to 1.
Progress = Callable[[float], None]


def unreported(share: float) -> None:
    """For callers who show no progress."""


def within(progress: Progress, start: float, length: float) -> Progress:
    """For a part of a stage."""
    return lambda share: progress(start + length * share)
