"""Fits a score: the parts and weights for which a curve along their sum best explains a residual.

This is projection pursuit, by Gauss-Newton steps. Each step also lets parts in and out, and moves their cuts.
"""

from dataclasses import dataclass

import numpy as np

from sslr.arrays import Floats
from sslr.flexible.candidates import corners_near
from sslr.flexible.fit import Fit
from sslr.flexible.score_curves import RIDGE, ScoreCurve, ramps_of
from sslr.flexible.score_parts import EVIDENCE_TO_ENTER, Parts
from sslr.flexible.table import GrowingTable
from sslr.flexible.terms import Corner, Score, Term

MOST_PARTS = 40
_STEP_LENGTHS = (1.0, 0.4)
_SMALLEST_GAIN = 0.5


@dataclass(frozen=True, repr=False)
class FittedScore:
    score: Score
    """Scaled to variance 1."""
    curve: ScoreCurve

    def merit(self, price: float) -> float:
        """Compute its evidence, less this price for each part."""
        return self.curve.evidence - price * len(self.score.parts)


class ScoreFitter:
    def __init__(self, table: GrowingTable, parts: Parts, fit: Fit, residual: Floats, price: float) -> None:
        """Prepare to explain one of the fit's residuals. A part whose t² is below the `price` is dropped."""
        self._table, self._parts, self._fit, self._price = table, parts, fit, price
        self._residual = residual / (residual.std() + 1e-12)

    def tried(self, score: Score, before: ScoreCurve | None = None) -> FittedScore:
        """Fit the curve along a score as it is."""
        values = score.values(self._table)
        spread = float(values.std()) or 1.0
        score = Score(score.parts, tuple(weight / spread for weight in score.weights))
        return FittedScore(score, ScoreCurve.of(values / spread, self._residual, self._fit, before))

    def improved(self, best: FittedScore, steps: int) -> FittedScore:
        """Take at most so many steps, for as long as they help."""
        best = self._better(best, FittedScore(best.score, best.curve.evenly_refitted(self._residual, self._fit)))
        for _ in range(steps):
            before = best.merit(self._price)
            best = self._with_cuts_moved(self._stepped(best))
            best = self._better(best, self.tried(best.score, best.curve))
            if best.merit(self._price) < before + _SMALLEST_GAIN:
                break
        return best

    def _stepped(self, start: FittedScore) -> FittedScore:
        """Take one Gauss-Newton step, in the score's parts and in the most promising others."""
        curve = start.curve
        left = self._residual - self._fit.unexplained(curve.at(curve.score))
        others = self._parts.promising(start.score, curve.slopes, left)[: MOST_PARTS - len(start.score.parts)]
        parts = [*start.score.parts, *others]
        weights = np.append(start.score.weights, np.zeros(len(others)))
        aim = self._linearised_weights(curve, parts, weights)
        kept = np.flatnonzero(aim)
        for length in _STEP_LENGTHS:
            moved = weights + length * (aim - weights)
            found = self.tried(Score(tuple(parts[at] for at in kept), tuple(moved[kept].tolist())), curve)
            if self._better(start, found) is found:
                return found
        return start

    def _linearised_weights(self, curve: ScoreCurve, parts: list[Term], weights: Floats) -> Floats:
        """Solve for the weights as if the curve were straight around each row. Parts with little evidence get 0."""
        values = self._table.values_of(parts).T
        ramps = ramps_of(curve.score, curve.knots)
        # The curve can undo any scaling of the score, so its largest part keeps its weight.
        is_free = np.arange(len(parts)) != np.argmax(np.abs(weights) * values.std(axis=1))
        tangents = (values[is_free] - values[is_free].mean(axis=1, keepdims=True)) * curve.slopes
        columns = np.vstack([ramps, tangents])
        scatter = self._fit.scatter(columns)
        explained = columns @ self._residual + scatter[:, len(ramps) :] @ weights[is_free]
        damping = np.append(np.full(len(ramps), RIDGE), 1e-4 * np.diag(scatter)[len(ramps) :] + 1e-6)
        aim = weights.copy()
        bars = np.where(weights[is_free] == 0, EVIDENCE_TO_ENTER, self._price)
        aim[is_free] = _after_elimination(scatter + np.diag(damping), explained, bars)
        return aim

    def _with_cuts_moved(self, best: FittedScore) -> FittedScore:
        """Try each cut nearby. No slope shows the way there, since a patient gets all of a cut's points or none."""
        for at, part in enumerate(best.score.parts):
            if not isinstance(part, Corner):
                continue
            curve, near = best.curve, [part, *corners_near(self._table, part)]
            changes = self._table.values_of(near).T - part.values(self._table)
            fits = curve.at(curve.score + best.score.weights[at] * changes)
            gains = 2 * fits @ self._residual - np.diag(self._fit.scatter(fits))
            moved = near[np.argmax(gains)]
            if moved not in best.score.parts:
                parts = (*best.score.parts[:at], moved, *best.score.parts[at + 1 :])
                best = self._better(best, self.tried(Score(parts, best.score.weights), curve))
        return best

    def _better(self, first: FittedScore, second: FittedScore) -> FittedScore:
        return second if second.merit(self._price) > first.merit(self._price) else first


def _after_elimination(scatter: Floats, explained: Floats, bars: Floats) -> Floats:
    """Return the last coefficients, having dropped the weakest of those until each one's t² passes its bar."""
    first = len(explained) - len(bars)
    kept, coef = np.arange(len(explained)), np.zeros(len(explained))
    while len(kept) > first:
        inverse = np.linalg.inv(scatter[np.ix_(kept, kept)])
        own = inverse @ explained[kept]
        margins = (own**2 / np.diag(inverse))[first:] / bars[kept[first:] - first]
        if margins.min() >= 1:
            coef[kept] = own
            break
        kept = np.delete(kept, first + np.argmin(margins))
    return coef[first:]
