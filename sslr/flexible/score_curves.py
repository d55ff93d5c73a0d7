"""The curve along a score that best explains a residual. Its knots gather where it is steep, so it can be a step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sslr.arrays import Floats
from sslr.flexible.fit import Fit

FEWEST_KNOTS, MOST_KNOTS = 6, 13
# The share of the rows at either end in which the curve is level.
_TAIL = 0.002
# In rows. It keeps a ramp that few rows reach, or that the controls nearly have, from being fitted in full.
RIDGE = 2.0
# In standard deviations of the score. Slopes are averaged over this distance to either side.
_REACH = 0.05


@dataclass(frozen=True, repr=False)
class ScoreCurve:
    score: Floats
    """Standardised."""
    knots: Floats
    rises: Floats
    """From each knot to the next."""
    evidence: float
    """Its χ², less what chance gives so many ramps."""

    @staticmethod
    def of(score: Floats, residual: Floats, fit: Fit, before: "ScoreCurve | None") -> "ScoreCurve":
        """Fit it beside the controls so far, to a residual of variance 1. The curve `before` it places the knots."""
        emphasis = before._emphasis if before else np.ones(len(score))
        count = before._knots_afforded if before else FEWEST_KNOTS
        return ScoreCurve._with_knots(count, emphasis, score, residual, fit)

    def evenly_refitted(self, residual: Floats, fit: Fit) -> "ScoreCurve":
        """Fit it with knots at even quantiles. Where rows crowd, noisy slopes can draw the knots away from a step."""
        return ScoreCurve._with_knots(self._knots_afforded, np.ones(len(self.score)), self.score, residual, fit)

    @staticmethod
    def _with_knots(count: int, emphasis: Floats, score: Floats, residual: Floats, fit: Fit) -> "ScoreCurve":
        order = np.argsort(score)
        shares = np.cumsum(emphasis[order]) / emphasis.sum()
        knots = np.unique(score[order[np.searchsorted(shares, np.linspace(_TAIL, 1 - _TAIL, count))]].round(6))
        ramps = ramps_of(score, knots)
        explained = ramps @ residual
        rises = np.linalg.solve(fit.scatter(ramps) + RIDGE * np.eye(len(ramps)), explained).astype(float)
        return ScoreCurve(score, knots, rises, float(rises @ explained) - len(ramps))

    def at(self, score: Floats) -> Floats:
        """Evaluate the curve at these scores."""
        return np.asarray(np.interp(score, self.knots, np.append(0.0, np.cumsum(self.rises))))

    @cached_property
    def slopes(self) -> Floats:
        """At each row's score."""
        return (self.at(self.score + _REACH) - self.at(self.score - _REACH)) / (2 * _REACH)

    @property
    def turning_point(self) -> float:
        """The score with half of the unusual slopes to either side. For a step, that is its place."""
        order = np.argsort(self.score)
        shares = np.cumsum(np.square(self._unusual_slopes)[order])
        return float(self.score[order[np.searchsorted(shares, shares[-1] / 2)]])

    @property
    def _knots_afforded(self) -> int:
        """With little evidence, many knots would make the slopes mostly noise."""
        return int(np.clip(round(np.sqrt(max(self.evidence, 0)) / 1.5), FEWEST_KNOTS, MOST_KNOTS))

    @cached_property
    def _emphasis(self) -> Floats:
        """Half is spread evenly over the rows, and half goes to those with an unusual slope."""
        return 1 + self._unusual_slopes / (self._unusual_slopes.mean() + 1e-12)

    @cached_property
    def _unusual_slopes(self) -> Floats:
        return np.abs(self.slopes - np.median(self.slopes))


def ramps_of(score: Floats, knots: Floats) -> Floats:
    """Make a row for each two neighbouring knots, which rises from 0 to 1 between them."""
    return np.clip((score - knots[:-1, None]) / np.diff(knots)[:, None], 0, 1)
