"""Functions of the controls. Each is computed from columns before it: the controls, then the earlier terms."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from sslr.arrays import Floats

# Gives the column at a position.
Table = Callable[[int], Floats]


@dataclass(frozen=True)
class Ramp:
    """Follows a column between two cuts, and is level beyond them."""

    column: int
    low: float = field(repr=False)
    high: float = field(repr=False)
    slope: float = field(default=0.0, repr=False)

    @property
    def inputs(self) -> tuple[int, ...]:
        return (self.column,)

    def values(self, table: Table) -> Floats:
        """Compute the ramp, less `slope` times the column."""
        return np.clip(table(self.column), self.low, self.high) - self.slope * table(self.column)


@dataclass(frozen=True)
class Product:
    inputs: tuple[int, ...]

    def values(self, table: Table) -> Floats:
        """Multiply the columns."""
        return reduce(np.multiply, map(table, self.inputs))


@dataclass(frozen=True)
class Patch:
    """The product of some ramps, each less its mean. Patches make a surface as ramps make a curve."""

    ramps: tuple[Ramp, ...]
    means: tuple[float, ...] = field(repr=False)

    @property
    def inputs(self) -> tuple[int, ...]:
        return tuple(ramp.column for ramp in self.ramps)

    def values(self, table: Table) -> Floats:
        """Multiply the centred ramps."""
        centred = (ramp.values(table) - mean for ramp, mean in zip(self.ramps, self.means, strict=True))
        return reduce(np.multiply, centred)


@dataclass(frozen=True)
class Corner:
    """Holds where each of some columns lies in its range, which includes the upper end only."""

    inputs: tuple[int, ...]
    ranges: tuple[tuple[float, float], ...] = field(repr=False)

    def values(self, table: Table) -> Floats:
        """Mark the rows in the corner with 1."""
        inside = [
            (table(column) > low) & (table(column) <= high)
            for column, (low, high) in zip(self.inputs, self.ranges, strict=True)
        ]
        return np.all(inside, axis=0).astype(float)

    def without(self, columns: Collection[int]) -> "Corner":
        """Drop the sides in these columns."""
        kept = [at for at, column in enumerate(self.inputs) if column not in columns]
        return Corner(tuple(self.inputs[at] for at in kept), tuple(self.ranges[at] for at in kept))


@dataclass(frozen=True)
class Sum:
    """No control in itself, since it is linear in others. It is there to be bent."""

    inputs: tuple[int, ...] = field(repr=False)
    weights: tuple[float, ...] = field(repr=False)
    is_count: bool = False
    """Whether it counts the 0/1 columns that are set."""

    def values(self, table: Table) -> Floats:
        """Add up the weighted columns, in their order, so that equal rows get equal sums."""
        total = np.zeros(len(table(self.inputs[0])))
        for column, weight in zip(self.inputs, self.weights, strict=True):
            total += weight * table(column)
        # Or a cut could part equal counts by their rounding errors.
        return np.round(total, 6) if self.is_count else total


@dataclass(frozen=True)
class Score:
    """A weighted sum of terms of a few controls. Like a `Sum`, it is there to be bent."""

    parts: tuple["Term", ...] = field(repr=False)
    weights: tuple[float, ...] = field(repr=False)

    @property
    def inputs(self) -> tuple[int, ...]:
        return tuple(sorted({column for part in self.parts for column in part.inputs}))

    def values(self, table: Table) -> Floats:
        """Add up the weighted parts, in their order, so that equal rows get equal scores."""
        return reduce(
            np.add, (weight * part.values(table) for part, weight in zip(self.parts, self.weights, strict=True))
        )


Term = Ramp | Product | Patch | Corner | Sum | Score


@dataclass(frozen=True)
class Step:
    """A term on the standardised scale, which the terms after it take it on."""

    term: Term
    mean: float = field(repr=False)
    spread: float = field(repr=False)
    is_clear: bool = False
    """Whether it explains more than chance would. The others are there in case."""
    is_close_call: bool = False
    """Whether it does so only just. Chance often does as much."""

    @property
    def is_control(self) -> bool:
        return not isinstance(self.term, Sum | Score)

    def values(self, table: Table) -> Floats:
        """Compute the term, centred and scaled."""
        return (self.term.values(table) - self.mean) / self.spread
