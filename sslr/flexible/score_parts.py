"""What a score may give points for: a control, an amount's square, a cut in an amount or a count, or a product."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from sslr.arrays import Floats
from sslr.flexible.candidates import MOST_CURVED, even_cuts
from sslr.flexible.table import GrowingTable
from sslr.flexible.terms import Corner, Product, Score, Term

# The t² that a part must have to stay, and to be let in as the best of hundreds.
EVIDENCE_PER_PART, EVIDENCE_TO_ENTER = 5.0, 10.0
CUTS = 16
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
        # A count that acts alone would only keep its codes from getting weights of their own.
        with_others = {base for group in table.clear_groups if len(group) > 1 for base in group}
        self._counts = [count for count in table.counts if count in with_others]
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
        for column in [*amounts[:MOST_CUT], *self._counts]:
            found += best(self._cuts_in(column), PROMISING_OTHERS)
        if products := [Product(pair) for pair in combinations(sorted(amounts[:MOST_MULTIPLIED]), 2)]:
            found += best(_Kind.of([*products], self._table), PROMISING_OTHERS)
        return found

    def steps_in(self, column: int, residual: Floats) -> list[tuple[Term, float]]:
        """Find the one or two cuts in an amount that best explain what a straight line left, with their heights."""
        cuts, amount = self._cuts_in(column), self._table(column)
        bent = cuts.centred - np.outer(cuts.centred @ amount / (amount @ amount), amount)
        scatter, explained = bent @ bent.T + np.eye(len(bent)), bent @ residual / (residual.std() + 1e-12)

        def heights(chosen: list[int]) -> Floats:
            return np.linalg.solve(scatter[np.ix_(chosen, chosen)], explained[chosen])

        def merit(chosen: list[int]) -> float:
            return float(heights(chosen) @ explained[chosen]) - EVIDENCE_TO_ENTER * len(chosen)

        best = max((list(chosen) for size in (0, 1, 2) for chosen in combinations(range(len(bent)), size)), key=merit)
        return [(cuts.parts[at], float(height)) for at, height in zip(best, heights(best), strict=True)]

    def _cuts_in(self, column: int) -> _Kind:
        if column not in self._cuts:
            cuts = even_cuts(self._table(column), CUTS).tolist()
            self._cuts[column] = _Kind.of([Corner((column,), ((cut, np.inf),)) for cut in cuts], self._table)
        return self._cuts[column]
