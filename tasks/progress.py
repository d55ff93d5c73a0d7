"""How a long stage tells how far it is."""

from collections.abc import Callable, Iterator, Sequence

# Takes the share of the stage's time that is over, from 0 to 1.
Progress = Callable[[float], None]


def unreported(share: float) -> None:
    """Do nothing, for callers who show no progress."""


def within(progress: Progress, start: float, length: float) -> Progress:
    """Return the progress of one part of a stage, which runs from `start` for a share `length` of the whole."""
    return lambda share: progress(start + length * share)


def in_shares(progress: Progress, weights: Sequence[float]) -> Iterator[Progress]:
    """Yield the progress of each part of a stage in turn, for parts whose times are as their weights."""
    total, start = sum(weights) or 1, 0.0
    for weight in weights:
        yield within(progress, start / total, weight / total)
        start += weight
