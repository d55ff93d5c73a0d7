"""Tests candidates against the fit so far, and improves the best of them."""

from collections.abc import Iterable
from typing import NamedTuple

from sslr.flexible import candidates
from sslr.flexible.candidates import Candidate
from sslr.flexible.fit import Fit
from sslr.flexible.table import GrowingTable
from sslr.flexible.terms import Corner, Product

MOST_CLIMBS = 8
# A corner that starts with less of a product's evidence will not overtake it.
RIVAL_SHARE = 0.3
# About what moving one cut gains by chance.
EVIDENCE_PER_CUT = 2.0


class Ranked(NamedTuple):
    candidate: Candidate
    evidence: float
    """Its t²."""

    @property
    def merit(self) -> float:
        """A simple term goes before a complex one that is as good."""
        return self.evidence - self.candidate.bar / 2


class Ranking:
    def __init__(self, table: GrowingTable, fit: Fit) -> None:
        self._table, self._fit = table, fit

    def of(self, found: list[Candidate]) -> list[Ranked]:
        """Test the candidates, and put the best first."""
        if not found:
            return []
        evidence = self._fit.evidence(self._table.values_of([candidate.term for candidate in found]))
        return sorted(map(Ranked, found, evidence.tolist()), key=lambda ranked: -ranked.merit)

    def refined(self, best: Ranked) -> Ranked:
        """Find the best term near this one. A corner takes a product's place if it is clearly better."""
        term, bar = best.candidate
        if not isinstance(term, Product):
            return self._climbed(best)
        rivals = self._of_corners(candidates.corners_like(self._table, term))
        if not rivals or rivals[0].evidence < RIVAL_SHARE * best.evidence:
            return best
        corner = self._climbed(rivals[0])
        if corner.evidence - EVIDENCE_PER_CUT * len(corner.candidate.term.inputs) <= best.evidence:
            return best
        # Where the product is clear, so is what describes it better. Otherwise the corner was one more search.
        return Ranked(corner.candidate._replace(bar=bar), corner.evidence) if best.evidence >= bar else corner

    def _of_corners(self, corners: Iterable[Corner]) -> list[Ranked]:
        return self.of([candidates.of_corner(self._table, corner) for corner in corners])

    def _climbed(self, best: Ranked) -> Ranked:
        """Move a corner's sides for as long as that helps. A tree sets each side before it knows of the next."""
        for _ in range(MOST_CLIMBS):
            corner, bar = best.candidate
            if not isinstance(corner, Corner):
                break
            near = self.of(self._near(corner, bar))
            if not near or near[0].merit <= best.merit + 1e-9:
                break
            best = near[0]
        return best

    def _near(self, corner: Corner, bar: float) -> list[Candidate]:
        """List a corner's neighbours. If it was not searched for side by side, they keep its lower bar."""
        saved = candidates.of_corner(self._table, corner).bar - bar
        near = (candidates.of_corner(self._table, each) for each in candidates.corners_near(self._table, corner))
        return [each._replace(bar=max(each.bar - saved, min(each.bar, bar))) for each in near]
