"""What a score may give points for: a control, an amount's square, a cut in an amount, or a product of two amounts."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from sslr.arrays import Floats
from sslr.flexible.candidates import MOST_CURVED
from sslr.flexible.table import GrowingTable
from sslr.flexible.terms import Corner, Product, Score, Term

CUTS = 15
MOST_CUT, MOST_MULTIPLIED = 10, 4
# Of the controls and their squares, and of each other kind.
PROMISING_CONTROLS, PROMISING_OTHERS = 8, 2


class _Kind(NamedTuple):
    parts: list[Term]
    centred: np.ndarray
    squares: np.ndarray

    @staticmethod
    def of(parts: list[Term], table: GrowingTable) -> "_Kind":
        """Compute the parts, a row for each."""
        centred = np.array([part.values(table) for part in parts], np.float32)
        centred -= centred.mean(axis=1, keepdims=True)
        return _Kind(parts, centred, centred**2)


class Parts:
    def __init__(self, table: GrowingTable) -> None:
        self._table = table
        self._amounts = [column for column in table.amounts if column < table.width]
        controls: list[Term] = [Product((column,)) for column in range(table.width)]
        squares = [Product((column, column)) for column in self._amounts[:MOST_CURVED]]
        self._controls = _Kind.of([*controls, *squares], table)
        self._cuts: dict[int, _Kind] = {}

    def promising(self, score: Score, slopes: Floats, residual: Floats) -> list[Term]:
        """List parts that might improve a score whose curve has these slopes, and leaves this residual."""
        # The mean slope only adds a straight part, which the controls mostly have.
        slopes = (slopes - slopes.mean()).astype(np.float32)
        pull = slopes * residual.astype(np.float32)

        def best(kind: _Kind, count: int) -> list[Term]:
            statistics = (kind.centred @ pull) ** 2 / (kind.squares @ slopes**2 + 1e-9)
            ranked = (kind.parts[at] for at in np.argsort(-statistics, kind="stable"))
            return [part for part in ranked if part not in score.parts][:count]

        found = best(self._controls, PROMISING_CONTROLS)
        amounts = [column for column in self._amounts if column in score.inputs]
        for column in amounts[:MOST_CUT]:
            found += best(self._cuts_in(column), PROMISING_OTHERS)
        if products := [Product(pair) for pair in combinations(sorted(amounts[:MOST_MULTIPLIED]), 2)]:
            found += best(_Kind.of([*products], self._table), PROMISING_OTHERS)
        return found

    def _cuts_in(self, column: int) -> _Kind:
        if column not in self._cuts:
            values = self._table(column)
            quantiles = np.quantile(values, np.arange(CUTS + 1) / (CUTS + 1), method="lower")
            cuts = np.unique(quantiles[quantiles < values.max()]).tolist()
            self._cuts[column] = _Kind.of([Corner((column,), ((cut, np.inf),)) for cut in cuts], self._table)
        return self._cuts[column]
