"""The search for terms that explain what straight lines leave of the targets.

One more control costs one row's worth of the exposure's variance, and one that was chosen for what it explains costs
its t². So curves come unchosen, and a chosen term must beat what chance would give the best of its kind.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy.special import chdtrc

from sslr.arrays import Floats
from sslr.flexible import candidates, sums, surroundings
from sslr.flexible.candidates import SHORTLIST, Candidate
from sslr.flexible.fit import Fit
from sslr.flexible.gates import Gates
from sslr.flexible.merging import merged_corners
from sslr.flexible.ranking import Ranking
from sslr.flexible.score_curves import ramps_of
from sslr.flexible.score_fitting import FittedScore
from sslr.flexible.scores import QUICK, THOROUGH, Effort, scores_that_matter
from sslr.flexible.table import GrowingTable
from sslr.flexible.terms import Corner, Ramp, Term

# Shares of the spare rows: for unchosen curves, for the t² of terms that may be chance, and for blocks around the clear
# terms. Each costs about half of itself in the interval's length.
FOR_CURVES, FOR_DOUBTFUL, FOR_BLOCKS = 0.03, 0.015, 0.03
MOST_IN_BLOCKS = 150
LEAST_EVIDENCE = 8.0
# Chance beats a bar by this much in about one search of a hundred.
CLOSE = 7.0
FEWEST_ROWS, ROWS_PER_TERM = 200, 8
# The chance that any curve is called clear where none is.
FALSE_CURVES = 0.01
MOST_KNOTS, MOST_CURVES_AS_BASES = 4, 4
ROUNDS, QUICK_ROUNDS, ROUNDS_AFTER_SCORES = 4, 2, 2

# Takes some columns, their positions and the residuals.
CornerSource = Callable[[Floats, Sequence[int], Floats], list[Corner]]


class Search:
    def __init__(self, controls: Floats, fit: Fit, most: int, spare_rows: int) -> None:
        """Prepare to add at most so many terms to the standardised controls, of which `fit` has the targets."""
        self.table = table = GrowingTable(controls, relevance=np.abs(fit.statistics).max(axis=1, initial=0))
        self._fit, self._room = fit, most
        self._curves_allowed, self._doubt_allowed = int(FOR_CURVES * spare_rows), FOR_DOUBTFUL * spare_rows
        self._in_blocks_allowed = min(int(FOR_BLOCKS * spare_rows), MOST_IN_BLOCKS)
        self._ranking = Ranking(table, fit)
        self._gates = Gates(table, fit.linear_residuals)

    def run_quickly(self) -> None:
        """Add the curves, two rounds of products, and the curve of one score."""
        self._add_sums(may_wander=False)
        self._add_curves()
        self._add_terms_and_scores(None, QUICK_ROUNDS, QUICK)

    def run(self, corner_source: CornerSource) -> None:
        """Add the curves, rounds of chosen terms, the curves of scores, and blocks around all that is clear."""
        self._add_sums(may_wander=True)
        self._add_curves()
        if not self._fit.residuals.shape[1]:
            return
        self._gate_by_curves()
        if self._add_terms_and_scores(corner_source, ROUNDS, THOROUGH):
            self._run_rounds(corner_source, ROUNDS_AFTER_SCORES)
        self._fill_in()

    def _add_sums(self, may_wander: bool) -> None:
        table, fit = self.table, self._fit
        counts = [*sums.counts_that_matter(table, fit, may_wander), *sums.count_of_all(table)]
        table.add_bases([*counts, *sums.linear_predictions(fit)])

    def _add_terms_and_scores(self, corner_source: CornerSource | None, rounds: int, effort: Effort) -> int:
        """Add rounds of chosen terms, and then scores. Return how many scores were added."""
        # A score is fitted beside the curves alone. The terms that are like it would leave too little of its shape.
        with_curves = self._fit.branch()
        self._run_rounds(corner_source, rounds)
        return sum(self._add_score(found) for found in scores_that_matter(self.table, with_curves, effort))

    def _run_rounds(self, corner_source: CornerSource | None, rounds: int) -> None:
        """Add rounds of chosen terms until one finds nothing clear."""
        for round_ in range(1, rounds + 1):
            self._build_on_clear_terms()
            if corner_source and round_ > 1:
                self.table.add_bases(sums.counts_that_matter(self.table, self._fit, may_wander=True))
            found = self._candidates(corner_source)
            if not self._choose(found, may_doubt=False) or round_ == rounds:
                self._choose(found, may_doubt=True)
                return

    def _add_score(self, found: FittedScore) -> bool:
        """Add a score and its curve, if that explains something that the terms so far do not."""
        knots = found.curve.knots
        evidence, degrees = self._fit.joint_evidence(ramps_of(found.curve.score, knots).T)
        # Its weights were fitted to these rows too.
        is_new = degrees and chdtrc(degrees + len(found.score.parts), evidence) < surroundings.LIKELY
        if not is_new or len(found.score.inputs) < 2 or len(knots) > self._room:
            return False
        self.table.add_bases([found.score])
        step = self.table.steps[-1]
        self._gates.add_cut(self.table.bases[-1], (found.curve.turning_point - step.mean) / step.spread)
        ramps = [Ramp(self.table.bases[-1], *ends) for ends in pairwise(((knots - step.mean) / step.spread).tolist())]
        for ramp, gain in zip(ramps, self._fit.add_in_turn(self.table.values_of(ramps)), strict=True):
            if gain is not None:
                self._take(ramp, is_clear=True)
        return True

    def _fill_in(self) -> None:
        """Add whole blocks of terms around the clear ones, where they explain more than their number would."""
        blocks = surroundings.blocks(self.table, self._fit.residuals)
        for worth, block in sorted(zip(map(self._worth, blocks), blocks, strict=True), key=lambda each: -each[0]):
            block = block._replace(terms=block.terms[: max(min(self._in_blocks_allowed, self._room), 0)])
            # The blocks before it may have taken what it explained.
            if not worth or not self._worth(block):
                continue
            for term, gain in zip(block.terms, self._fit.add_in_turn(self.table.values_of(block.terms)), strict=True):
                if gain is not None:
                    self._take(term, is_clear=False)
                    self._in_blocks_allowed -= 1

    def _worth(self, block: surroundings.Block) -> float:
        """Compute a block's χ² for each new column, or 0 if it fails its test."""
        if not block.terms:
            return 0.0
        evidence, degrees = self._fit.joint_evidence(self.table.values_of(block.terms))
        return evidence / degrees if degrees and chdtrc(degrees, evidence) < block.level else 0.0

    def _take(self, term: Term, is_clear: bool, is_close_call: bool = False) -> None:
        self.table.append(term, is_clear, is_close_call)
        self._room -= 1

    def _affordable_curves(self) -> list[Ramp]:
        """Give every amount as many knots as the rows afford, or else one each to a few of the most relevant."""
        allowed, amounts = max(min(self._curves_allowed, self._room), 0), self.table.amounts
        # An amount with few values has fewer knots than it is offered, so one more may fit.
        most_knots = min(max(allowed // max(len(amounts), 1), 1) + 1, MOST_KNOTS)
        for knots in range(most_knots, 0, -1):
            ramps = [ramp for column in amounts for ramp in candidates.curve(self.table, column, knots)]
            if len(ramps) <= allowed:
                return ramps
        return ramps[: allowed // 3]

    def _add_curves(self) -> None:
        if not (ramps := self._affordable_curves()):
            return
        by_column: dict[int, list[tuple[Ramp, Floats]]] = {}
        for ramp, gain in zip(ramps, self._fit.add_in_turn(self.table.values_of(ramps)), strict=True):
            if gain is not None:
                by_column.setdefault(ramp.column, []).append((ramp, gain))
        for own in by_column.values():
            p_values = chdtrc(len(own), np.sum([gain for _, gain in own], axis=0))
            is_clear = bool((p_values * p_values.size * len(by_column) < FALSE_CURVES).any())
            for ramp, _ in own:
                self._take(ramp, is_clear)

    def _gate_by_curves(self) -> None:
        """Make a base of each clear curve. One cut in a U marks both ends of its amount, which no corner can."""
        table = self.table
        for (column,) in table.clear_groups[:MOST_CURVES_AS_BASES]:
            ramps = [position for position, step in table.placed_steps.items() if step.term.inputs == (column,)]
            if column < table.width:
                curves = sums.bent_predictions(ramps, [column], table, self._fit.linear_residuals)
                clearest = max(curves, key=lambda curve: curve.values(table).var())
                self._gates.add_cut(table.base_for(clearest), 0.0)

    def _build_on_clear_terms(self) -> None:
        """Favour their amounts. Offer the diagonals of two amounts that share a term, and what all terms predict."""
        table = self.table
        clear = {position: step.term for position, step in table.placed_steps.items() if step.is_clear}
        amounts = {column for column in table.amounts if column < table.width}
        for term in clear.values():
            own = sorted(amounts.intersection(term.inputs))
            table.favour(own)
            if len(own) == 2:
                table.add_bases(sums.diagonals(*own))
        inputs = sorted({column for term in clear.values() for column in term.inputs} - clear.keys())
        if len(inputs) > 1:
            table.add_bases(list(sums.bent_predictions(list(clear), inputs, table, self._fit.linear_residuals)))

    def _candidates(self, corner_source: CornerSource | None) -> list[Candidate]:
        table, residuals = self.table, self._fit.residuals
        found = [
            *candidates.further_knots(table, residuals),
            *candidates.products(table, residuals),
            *candidates.triples(table, residuals),
        ]
        if corner_source:
            corners = [*corner_source(table.columns(table.bases), table.bases, residuals), *self._gates.corners()]
            found += [candidates.of_corner(table, corner) for corner in corners]
            found += merged_corners(table)
        return found

    def _choose(self, found: list[Candidate], may_doubt: bool) -> int:
        """Take the best candidates one after another while they pass their bars, or the allowance for doubt lasts."""
        ranked, taken = self._ranking.of(found)[:SHORTLIST], 0
        while ranked and ranked[0].evidence >= LEAST_EVIDENCE and self._room > 0:
            (term, bar), evidence = self._ranking.refined(ranked[0])
            if evidence < bar:
                if not may_doubt or evidence > self._doubt_allowed:
                    break
                self._doubt_allowed -= evidence
            if self._fit.add(term.values(self.table)):
                self._take(term, is_clear=evidence >= bar, is_close_call=evidence < bar + CLOSE)
                taken += 1
            ranked = self._ranking.of([each.candidate for each in ranked[1:]])
        return taken
