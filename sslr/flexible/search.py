"""The search for terms that explain what straight lines leave of the targets.

One more control costs one row's worth of the exposure's variance, and one that was chosen for what it explains costs
its t². So curves come unchosen, and a chosen term must beat what chance would give the best of its kind.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from sslr.arrays import Floats, Ints
from sslr.flexible.counts import best_counts
from sslr.flexible.fit import Fit
from sslr.flexible.terms import Corner, Hinge, Product, Step, Sum, Term

# Shares of the spare rows: for unchosen curves, and for the t² of terms that may be chance. Each costs about half of
# itself in the interval's length.
FOR_CURVES, FOR_DOUBTFUL = 0.02, 0.015
LEAST_EVIDENCE = 8.0
FEWEST_ROWS, ROWS_PER_TERM = 200, 8
# The chance that any curve is called clear where none is.
FALSE_CURVES = 0.01
MOST_KNOTS, KNOTS_TO_CHOOSE_FROM = 4, 9
ROUNDS, SHORTLIST, MOST_CURVED = 4, 40, 100
CUTS, SHIFTS, MOST_CLIMBS = 64, (-8, -3, -1, 1, 3, 8), 8

# A term, and the t² that it must have.
Candidate = tuple[Term, float]
# Takes some columns, their positions and the residuals.
CornerSource = Callable[[Floats, Ints, Floats], list[Corner]]


class Search:
    def __init__(self, controls: Floats, fit: Fit, most: int, spare_rows: int) -> None:
        """Prepare to add at most so many terms to the standardised controls, of which `fit` has the targets."""
        self.steps: list[Step] = []
        self._columns = list(np.asfortranarray(controls).T)
        self._fit, self._room, self._width = fit, most, controls.shape[1]
        self._curves_allowed, self._doubt_allowed = int(FOR_CURVES * spare_rows), FOR_DOUBTFUL * spare_rows
        is_flag = np.array([_has_two_values(column) for column in self._columns], bool)
        sums = [self._append(term) for term in self._sums(np.flatnonzero(is_flag))]
        by_relevance = np.argsort(-np.abs(fit.statistics).max(axis=1, initial=0), kind="stable")
        self._amounts = [*sums, *by_relevance[~is_flag[by_relevance]].tolist()]
        self.bases = np.array([*range(self._width), *sums], np.intp)
        """The columns that terms are made of: the controls, and sums of them."""

    def run(self, corner_source: CornerSource | None = None, rounds: int = ROUNDS) -> None:
        """Add the curves, and then rounds of chosen terms until one finds nothing clear."""
        self._add_curves()
        if not self._fit.residuals.shape[1]:
            return
        for round_ in range(1, rounds + 1):
            candidates = [*self._further_curves(), *self._products()]
            if corner_source:
                found = corner_source(self.columns(self.bases), self.bases, self._fit.residuals)
                candidates += map(self._with_its_bar, found)
            if not self._choose(candidates, may_doubt=False) or round_ == rounds:
                self._choose(candidates, may_doubt=True)
                return

    def _table(self, position: int) -> Floats:
        return self._columns[position]

    def _sums(self, flags: Ints) -> Iterator[Sum]:
        """Yield counts of codes, and each target's linear prediction."""
        fit = self._fit
        steps = np.array([np.ptp(self._table(flag)) for flag in flags])
        if len(flags) > 2:
            codes = np.column_stack([self._table(flag) > 0 for flag in flags]).astype(float)
            for members in [*best_counts(codes, fit.statistics[flags], fit.residuals), np.arange(len(flags))]:
                yield Sum(tuple(flags[members].tolist()), tuple((1 / steps[members]).tolist()), is_count=True)
        for coef, statistics in zip(fit.coef.T, fit.statistics.T, strict=True):
            # What is no more than its standard error is shrunk to nothing.
            weights = coef * np.maximum(1 - 1 / np.maximum(statistics**2, 1e-9), 0)
            if np.count_nonzero(weights) > 1:
                yield Sum(
                    tuple(np.flatnonzero(weights).tolist()), tuple(weights[weights != 0].tolist()), is_count=False
                )

    def _append(self, term: Term, is_clear: bool = False) -> int:
        values = term.values(self._table)
        self.steps.append(Step(term, float(values.mean()), float(values.std()) or 1.0, is_clear))
        self._columns.append(self.steps[-1].values(self._table))
        self._room -= self.steps[-1].is_control
        return len(self._columns) - 1

    def _hinges(self, column: int, knots: int) -> list[Hinge]:
        """Put the knots at quantiles. A column that is mostly one value gets them among its other values too."""
        values = self._table(column)
        cuts = np.unique(np.quantile(values, np.arange(1, knots + 1) / (knots + 1), method="lower"))
        above = values[values > values.min()]
        if len(cuts) < knots and len(above):
            cuts = np.unique([*cuts, *np.quantile(above, [0, 0.5], method="lower")])
        cuts = cuts[(cuts > values.min()) & (cuts < values.max())]
        if column < self._width:
            return [Hinge(column, float(cut)) for cut in cuts]
        # A sum is fitted to these very rows. Its straight part would offer that overfit to the estimators' Lassos.
        return [Hinge(column, float(cut), float(np.mean(values * np.maximum(values - cut, 0)))) for cut in cuts]

    def _add_curves(self) -> None:
        """Give every amount as many knots as the rows afford, or else one each to a few of the most relevant."""
        allowed = max(min(self._curves_allowed, self._room), 0)
        for knots in range(min(max(allowed // max(len(self._amounts), 1), 1) + 1, MOST_KNOTS), 0, -1):
            hinges = [hinge for column in self._amounts for hinge in self._hinges(column, knots)]
            if len(hinges) <= allowed:
                break
        else:
            hinges = hinges[: allowed // 2]
        if not hinges:
            return
        gains = self._fit.add_in_turn(np.array([hinge.values(self._table) for hinge in hinges]).T)
        taken: dict[int, list[tuple[Hinge, Floats]]] = {}
        for hinge, gain in zip(hinges, gains, strict=True):
            if gain is not None:
                taken.setdefault(hinge.column, []).append((hinge, gain))
        for own in taken.values():
            p_values = chdtrc(len(own), np.sum([gain for _, gain in own], axis=0))
            for hinge, _ in own:
                self._append(hinge, is_clear=bool((p_values * p_values.size * len(taken) < FALSE_CURVES).any()))

    def _further_curves(self) -> list[Candidate]:
        amounts = self._amounts[:MOST_CURVED]
        terms: list[Term] = [hinge for column in amounts for hinge in self._hinges(column, KNOTS_TO_CHOOSE_FROM)]
        terms += [Product((column, column)) for column in amounts]
        residuals = self._fit.residuals / (self._fit.residuals.std(axis=0) + 1e-12)

        def promise(term: Term) -> float:
            values = term.values(self._table)
            return float(np.square(values @ residuals).max() / (values.var() + 1e-9))

        bar = 2 * np.log(len(terms) + 1)
        return [(term, bar) for term in sorted(terms, key=promise, reverse=True)[:SHORTLIST]]

    def _products(self) -> Iterator[Candidate]:
        """Score the product of each base with each base and each term, in one matrix product for each target."""
        chosen = [self._width + at for at, step in enumerate(self.steps) if step.is_control]
        factors = np.array([*self.bases, *chosen], np.intp)
        left = self.columns(factors).astype(np.float32)
        right = left[:, : len(self.bases)]
        squares = (left**2).T @ right**2
        for residual in self._fit.residuals.T.astype(np.float32):
            weighted = left * residual[:, None]
            noise = np.maximum((weighted**2).T @ right**2, np.mean(residual**2) / 2 * squares) + 1e-6
            scores = np.tril((weighted.T @ right) ** 2 / noise, -1)
            for place in np.argsort(-scores, axis=None, kind="stable")[: min(SHORTLIST, np.count_nonzero(scores))]:
                first, second = np.unravel_index(place, scores.shape)
                yield Product((int(factors[first]), int(self.bases[second]))), 2 * np.log(scores.size / 2 + 1)

    def _with_its_bar(self, corner: Corner) -> Candidate:
        """Each further side is one more search over the columns and their cuts, though a greedy one."""
        sides = np.count_nonzero(np.isfinite(corner.ranges))
        return corner, float(2 * (np.log(len(self.bases)) + 2.5) * (1 + 0.75 * (sides - 1)))

    def columns(self, positions: Ints) -> Floats:
        """Gather some columns of the table."""
        return np.array([self._table(position) for position in positions]).T

    def _ranked(self, candidates: Sequence[Candidate]) -> list[tuple[Candidate, float]]:
        """Pair the candidates with their t², the best first. A simple one goes before a complex one that is as good."""
        if not candidates:
            return []
        evidence = self._fit.evidence(np.array([term.values(self._table) for term, _ in candidates]).T)
        return sorted(zip(candidates, evidence.tolist(), strict=True), key=_merit, reverse=True)

    def _choose(self, candidates: Sequence[Candidate], may_doubt: bool) -> int:
        """Take the best candidates one after another while they pass their bars, or the allowance for doubt lasts."""
        ranked, taken = self._ranked(candidates)[:SHORTLIST], 0
        while ranked and ranked[0][1] >= LEAST_EVIDENCE and self._room > 0:
            (term, bar), evidence = self._climbed(ranked[0])
            if evidence < bar:
                if not may_doubt or evidence > self._doubt_allowed:
                    break
                self._doubt_allowed -= evidence
            if self._fit.add(term.values(self._table)):
                self._append(term, is_clear=evidence >= bar)
                taken += 1
            ranked = self._ranked([candidate for candidate, _ in ranked[1:]])
        return taken

    def _climbed(self, best: tuple[Candidate, float]) -> tuple[Candidate, float]:
        """Move a corner's sides for as long as that helps. A tree sets each side before it knows of the next."""
        for _ in range(MOST_CLIMBS):
            corner = best[0][0]
            nearby = (
                self._ranked(list(map(self._with_its_bar, self._near(corner)))) if isinstance(corner, Corner) else []
            )
            if not nearby or _merit(nearby[0]) <= _merit(best) + 1e-9:
                break
            best = nearby[0]
        return best

    def _near(self, corner: Corner) -> Iterator[Corner]:
        """Yield the corner with one side moved or turned round, or with one column less."""
        for at, (column, (low, high)) in enumerate(zip(corner.inputs, corner.ranges, strict=True)):
            values = self._table(column)
            cuts = np.unique(np.quantile(values, np.arange(CUTS) / CUTS, method="lower"))
            cuts = cuts[cuts < values.max()]
            ranges = []
            if np.isfinite(low):
                ranges += [(-np.inf, low), (low, np.inf), *((cut, high) for cut in _shifted(low, cuts))]
            if np.isfinite(high):
                ranges += [(high, np.inf), (-np.inf, high), *((low, cut) for cut in _shifted(high, cuts))]
            before, after = corner.ranges[:at], corner.ranges[at + 1 :]
            yield from (Corner(corner.inputs, (*before, each, *after)) for each in ranges if each != (low, high))
            if len(corner.inputs) > 1:
                yield Corner((*corner.inputs[:at], *corner.inputs[at + 1 :]), (*before, *after))


def _merit(scored: tuple[Candidate, float]) -> float:
    (_, bar), evidence = scored
    return evidence - bar / 2


def _shifted(cut: float, cuts: Floats) -> list[float]:
    place = int(np.searchsorted(cuts, cut, side="right")) - 1
    return [float(cuts[place + shift]) for shift in SHIFTS if 0 <= place + shift < len(cuts)]


def _has_two_values(column: Floats) -> bool:
    return bool(((column == column.min()) | (column == column.max())).all())
