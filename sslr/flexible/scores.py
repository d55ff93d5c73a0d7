"""Finds scores of a few controls that bend: a threshold of a clinical score, an oblique rule, a distance.

Products and corners can only piece such a shape together roughly. They do show which controls to start from.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sslr.arrays import Floats
from sslr.flexible.fit import Fit
from sslr.flexible.pair_statistics import product_statistics
from sslr.flexible.score_curves import ramps_of
from sslr.flexible.score_fitting import MOST_PARTS, FittedScore, ScoreFitter
from sslr.flexible.score_parts import EVIDENCE_PER_PART, MOST_CUT, Parts
from sslr.flexible.table import GrowingTable
from sslr.flexible.terms import Product, Score, Sum

MOST_PAIRS = 6
# So many of the controls that push a target hardest make a start.
POOLS = (4, 8, 16, 32)
# The merit from which a score is kept.
CLEAR = 30.0
# With fewer spare rows, many cheap parts can fit a curve to noise that then passes for clear.
ROWS_PER_CONTROL_FOR_CHEAP_PARTS = 20


class _Heat(NamedTuple):
    scores: int
    least_evidence: float
    steps: int
    price: float
    """The t² that a part must have to stay."""


class Effort(NamedTuple):
    most_scores: int
    most_paired: int
    """So many of the amounts that bend, and of those that push hardest, are tried in all their pairs."""
    heats: tuple[_Heat, ...]


# A part shows its worth only once the curve is sharp, and the curve sharpens only with its parts. So they start cheap.
THOROUGH = Effort(
    most_scores=3,
    most_paired=4,
    heats=(
        _Heat(scores=8, least_evidence=10.0, steps=3, price=0.2),
        _Heat(scores=3, least_evidence=40.0, steps=8, price=2.0),
        _Heat(scores=2, least_evidence=40.0, steps=15, price=EVIDENCE_PER_PART),
    ),
)
QUICK = Effort(
    most_scores=1,
    most_paired=0,
    heats=(
        _Heat(scores=3, least_evidence=10.0, steps=3, price=EVIDENCE_PER_PART),
        _Heat(scores=1, least_evidence=40.0, steps=6, price=EVIDENCE_PER_PART),
    ),
)


def scores_that_matter(table: GrowingTable, fit: Fit, effort: Effort) -> Iterator[FittedScore]:
    """Yield scores whose curves explain the fit's residuals, each beyond those before it. They are added to the fit."""
    parts = Parts(table)
    for _ in range(effort.most_scores):
        clear = [found for found in _fitted(table, parts, fit, effort) if _is_clear(found, fit)]
        if not clear:
            return
        best = max(clear, key=lambda found: found.merit(EVIDENCE_PER_PART))
        fit.add_in_turn(ramps_of(best.curve.score, best.curve.knots).T)
        yield best


def _fitted(table: GrowingTable, parts: Parts, fit: Fit, effort: Effort) -> list[FittedScore]:
    """Follow many starts a little way, and the best of those to the end."""
    heats = effort.heats
    if fit.spare_rows < ROWS_PER_CONTROL_FOR_CHEAP_PARTS * table.width:
        heats = tuple(heat._replace(price=EVIDENCE_PER_PART) for heat in heats)
    running = []
    for target, residual in enumerate(fit.residuals.T):
        fitter = ScoreFitter(table, parts, fit, residual, EVIDENCE_PER_PART)
        starts = _starts(table, parts, fit, target, effort.most_paired)
        running += [(fitter.tried(start), residual) for start in dict.fromkeys(starts)]
    for heat in heats:
        running.sort(key=lambda each: -each[0].curve.evidence)
        running = [
            (ScoreFitter(table, parts, fit, residual, heat.price).improved(found, heat.steps), residual)
            for found, residual in running[: heat.scores]
            if found.curve.evidence > heat.least_evidence
        ]
    return [found for found, _ in running]


def _is_clear(found: FittedScore, fit: Fit) -> bool:
    """Tell whether its merit holds with unequal noise and clusters too, which the fitting has ignored."""
    robust = float(fit.evidence(found.curve.at(found.curve.score)[:, None])[0])
    return found.merit(EVIDENCE_PER_PART) - max(found.curve.evidence - robust, 0) > CLEAR


def _starts(table: GrowingTable, parts: Parts, fit: Fit, target: int, most_paired: int) -> Iterator[Score]:
    residual, groups = fit.residuals[:, target], table.clear_groups
    in_play = list(dict.fromkeys(base for group in groups for base in group if base < table.width))
    by_push = np.argsort(-np.abs(fit.statistics[:, target]), kind="stable").tolist()
    flags_by_push = [column for column in by_push if column in table.flags]
    for size in POOLS:
        for pool in filter(None, (by_push[:size], flags_by_push[:size])):
            yield _straight(pool, fit.coef[pool, target])
        yield from _along_pairs(table, list(dict.fromkeys([*in_play, *by_push]))[:size], residual)
    # Where points are given for cuts, each amount's own curve has steps there.
    amounts = [column for column in in_play if column in table.amounts][:MOST_CUT]
    steps = [step for column in amounts for step in parts.steps_in(column, fit.linear_residuals[:, target])]
    if len(steps) > 1:
        yield Score(tuple(cut for cut, _ in steps), tuple(height for _, height in steps))
    in_groups = (pair for group in groups for pair in combinations(group, 2) if max(pair) < table.width)
    pairs = [pair for pair in dict.fromkeys(in_groups) if set(pair) <= set(table.amounts)][:MOST_PAIRS]
    for pool in (amounts, [column for column in by_push if column in table.amounts]):
        pairs += combinations(sorted(pool[:most_paired]), 2)
    for first, second in dict.fromkeys(pairs):
        yield _straight([first, second], np.array([1.0, 1.0]))
        yield _straight([first, second], np.array([1.0, -1.0]))
        yield Score((Product((first, first)), Product((second, second))), (1.0, 1.0))
        yield Score((Product((first, second)),), (1.0,))
    for step in table.steps:
        if isinstance(step.term, Sum) and step.term.is_count and len(step.term.inputs) <= MOST_PARTS:
            yield _straight(list(step.term.inputs), np.array(step.term.weights))


def _along_pairs(table: GrowingTable, pool: list[int], residual: Floats) -> Iterator[Score]:
    """Where a score bends, the products of its controls all lean one way, which an eigenvector shows."""
    columns = table.columns(pool)
    pairs = product_statistics(columns, columns, residual).astype(float)
    np.fill_diagonal(pairs, 0)
    values, vectors = np.linalg.eigh(pairs)
    for at in (0, -1):
        # The eigenvalues of noise end here.
        if abs(values[at]) > 2 * np.sqrt(len(pool)):
            yield _straight(pool, vectors[:, at])


def _straight(columns: list[int], weights: Floats) -> Score:
    return Score(tuple(Product((column,)) for column in columns), tuple(weights.tolist()))
