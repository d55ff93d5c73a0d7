"""The learned controls, as functions that can be computed for any rows."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from sslr.arrays import Floats
from sslr.data.rows import Rows
from sslr.data.splits import hashed_folds
from sslr.flexible.selection import Bases
from sslr.flexible.terms import Step
from sslr.flexible.trees import Trees

BLOCK_ROWS = 10_000


@dataclass(frozen=True)
class Bends:
    """Positions count first the `bases`, standardised, and then the `steps`."""

    bases: Bases
    mean: Floats = field(repr=False)
    spread: Floats = field(repr=False)
    seed: int
    steps: tuple[Step, ...] = ()
    trees: tuple[Trees, ...] = ()

    @property
    def count(self) -> int:
        return sum(step.is_control for step in self.steps) + len(self.trees)

    def of(self, rows: Rows) -> Floats:
        """Compute the learned controls. A row's values depend on no other row."""
        values = np.empty((len(rows), self.count), order="F")
        for start in range(0, len(rows), BLOCK_ROWS):
            block = np.arange(start, min(start + BLOCK_ROWS, len(rows)))
            for at, column in enumerate(self._of_block(rows.take(block))):
                values[block, at] = column
        return values

    def _of_block(self, rows: Rows) -> list[Floats]:
        raw, width = self.bases.of(rows), len(self.bases)

        @cache
        def table(position: int) -> Floats:
            if position < width:
                return (raw[:, position] - self.mean[position]) / self.spread[position]
            return self.steps[position - width].values(table)

        controls = [table(width + at) for at, step in enumerate(self.steps) if step.is_control]
        folds = hashed_folds(rows.split_keys, self.seed)
        for trees in self.trees:
            controls.append(trees.predictions(np.array([table(position) for position in trees.inputs]).T, folds))
        # The function refers to itself, so only a collection would free its columns.
        table.cache_clear()
        return controls
