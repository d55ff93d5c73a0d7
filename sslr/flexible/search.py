"""The search for terms that explain what straight lines leave of the targets.

One more control costs one row's worth of the exposure's variance, and one that was chosen for what it explains costs
its t². So curves come unchosen, and a chosen term must beat what chance would give the best of its kind.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.special import chdtrc

from sslr.arrays import Floats, Ints
from sslr.flexible import sums
from sslr.flexible.fit import Fit
from sslr.flexible.terms import Corner, Product, Ramp, Step, Sum, Term

# Shares of the spare rows: for unchosen curves, and for the t² of terms that may be chance. Each costs about half of
# itself in the interval's length.
FOR_CURVES, FOR_DOUBTFUL = 0.035, 0.015
LEAST_EVIDENCE = 8.0
FEWEST_ROWS, ROWS_PER_TERM = 200, 8
# The chance that any curve is called clear where none is.
FALSE_CURVES = 0.01
MOST_KNOTS, KNOTS_TO_CHOOSE_FROM = 4, 9
ROUNDS, SHORTLIST, MOST_CURVED, MOST_IN_TRIPLES = 4, 40, 100, 20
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
        by_relevance = np.argsort(-np.abs(fit.statistics).max(axis=1, initial=0), kind="stable")
        self._amounts: list[int] = by_relevance[~is_flag[by_relevance]].tolist()
        self.bases = np.arange(self._width)
        """The columns that terms are made of: the controls, and sums."""
        self._linear_residuals, self._steps_summed = fit.residuals, 0
        self._add_bases([*sums.counts_of(np.flatnonzero(is_flag), self._table, fit), *sums.linear_predictions(fit)])

    def run(self, corner_source: CornerSource | None = None, rounds: int = ROUNDS) -> None:
        """Add the curves, and then rounds of chosen terms until one finds nothing clear."""
        self._add_curves()
        if not self._fit.residuals.shape[1]:
            return
        for round_ in range(1, rounds + 1):
            self._add_sums_of_clear_terms()
            candidates = [*self._further_curves(), *self._products(), *self._triples()]
            if corner_source:
                found = corner_source(self.columns(self.bases), self.bases, self._fit.residuals)
                candidates += map(self._with_its_bar, found)
            if not self._choose(candidates, may_doubt=False) or round_ == rounds:
                self._choose(candidates, may_doubt=True)
                return

    def _table(self, position: int) -> Floats:
        return self._columns[position]

    def _add_bases(self, terms: Sequence[Sum]) -> None:
        positions = [self._append(term) for term in terms]
        self._amounts = [*positions, *self._amounts]
        self.bases = np.array([*self.bases, *positions], np.intp)

    def _add_sums_of_clear_terms(self) -> None:
        """Offer what the clear terms predict together, and the diagonals of two amounts that are in one together."""
        new = [step.term for step in self.steps[self._steps_summed :] if step.is_clear]
        self._steps_summed = len(self.steps)
        amounts = {column for column in self._amounts if column < self._width}
        for pair in dict.fromkeys(tuple(sorted(amounts.intersection(term.inputs))) for term in new):
            if len(pair) == 2:
                known = [step.term for step in self.steps]
                self._add_bases([term for term in sums.diagonals(*pair) if term not in known])
        clear = {self._width + at: step.term for at, step in enumerate(self.steps) if step.is_clear}
        inputs = sorted({column for term in clear.values() for column in term.inputs} - clear.keys())
        if new and len(inputs) > 1:
            self._add_bases(list(sums.bent_predictions(list(clear), inputs, self._table, self._linear_residuals)))

    def _append(self, term: Term, is_clear: bool = False) -> int:
        values = term.values(self._table)
        self.steps.append(Step(term, float(values.mean()), float(values.std()) or 1.0, is_clear))
        self._columns.append(self.steps[-1].values(self._table))
        self._room -= self.steps[-1].is_control
        return len(self._columns) - 1

    def _knots(self, column: int, count: int) -> list[float]:
        """Put the knots at quantiles. A column that is mostly one value gets them among its other values too."""
        values = self._table(column)
        cuts = np.unique(np.quantile(values, np.arange(1, count + 1) / (count + 1), method="lower"))
        above = values[values > values.min()]
        if len(cuts) < count and len(above):
            cuts = np.unique([*cuts, *np.quantile(above, [0, 0.5], method="lower")])
        return [float(cut) for cut in cuts if values.min() < cut < values.max()]

    def _ramp(self, column: int, low: float, high: float) -> Ramp:
        if column < self._width:
            return Ramp(column, low, high)
        # A sum is fitted to these very rows. Its straight part would offer that overfit to the estimators' Lassos.
        values = self._table(column)
        return Ramp(column, low, high, slope=float(np.mean(values * np.clip(values, low, high))))

    def _curve(self, column: int, knots: int) -> list[Ramp]:
        """Make a ramp up to each knot from the one before. A Lasso then needs only one of them for a step."""
        return [self._ramp(column, *ends) for ends in pairwise([-np.inf, *self._knots(column, knots)])]

    def _add_curves(self) -> None:
        """Give every amount as many knots as the rows afford, or else one each to a few of the most relevant."""
        allowed = max(min(self._curves_allowed, self._room), 0)
        for knots in range(min(max(allowed // max(len(self._amounts), 1), 1) + 1, MOST_KNOTS), 0, -1):
            ramps = [ramp for column in self._amounts for ramp in self._curve(column, knots)]
            if len(ramps) <= allowed:
                break
        else:
            ramps = ramps[: allowed // 3]
        if not ramps:
            return
        gains = self._fit.add_in_turn(np.array([ramp.values(self._table) for ramp in ramps]).T)
        taken: dict[int, list[tuple[Ramp, Floats]]] = {}
        for ramp, gain in zip(ramps, gains, strict=True):
            if gain is not None:
                taken.setdefault(ramp.column, []).append((ramp, gain))
        for own in taken.values():
            p_values = chdtrc(len(own), np.sum([gain for _, gain in own], axis=0))
            for ramp, _ in own:
                self._append(ramp, is_clear=bool((p_values * p_values.size * len(taken) < FALSE_CURVES).any()))

    def _further_curves(self) -> list[Candidate]:
        amounts = self._amounts[:MOST_CURVED]
        terms: list[Term] = [
            self._ramp(column, knot, np.inf) for column in amounts for knot in self._knots(column, KNOTS_TO_CHOOSE_FROM)
        ]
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
        for residual in self._fit.residuals.T:
            scores = np.tril(_product_scores(left, right, residual), -1)
            for first, second in _best_places(scores, SHORTLIST):
                yield Product((int(factors[first]), int(self.bases[second]))), 2 * np.log(scores.size / 2 + 1)

    def _triples(self) -> Iterator[Candidate]:
        """Score the products of three of the most relevant amounts, of which no two need show anything."""
        amounts = np.array([column for column in self._amounts if column < self._width][:MOST_IN_TRIPLES], np.intp)
        if len(amounts) < 3:
            return
        values, (first, second) = self.columns(amounts).astype(np.float32), np.triu_indices(len(amounts), 1)
        pairs, is_new = values[:, first] * values[:, second], second[:, None] < np.arange(len(amounts))
        for residual in self._fit.residuals.T:
            scores = _product_scores(pairs, values, residual) * is_new
            for pair, third in _best_places(scores, SHORTLIST // 4):
                yield Product(tuple(amounts[[first[pair], second[pair], third]].tolist())), 2 * np.log(is_new.sum()) + 6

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


def _product_scores(left: np.ndarray, right: np.ndarray, residual: Floats) -> Floats:
    """Compute a rough robust t² for the product of each column on the left with each on the right."""
    narrow = residual.astype(np.float32)[:, None]
    weights = np.maximum(narrow**2, np.mean(narrow**2) / 4)
    return np.asarray(((left * narrow).T @ right) ** 2 / ((left**2 * weights).T @ right**2 + 1e-6))


def _best_places(scores: Floats, count: int) -> Iterator[tuple[int, int]]:
    best = np.argsort(-scores, axis=None, kind="stable")[: min(count, np.count_nonzero(scores))]
    return (divmod(place, scores.shape[1]) for place in best.tolist())


def _has_two_values(column: Floats) -> bool:
    return bool(((column == column.min()) | (column == column.max())).all())
