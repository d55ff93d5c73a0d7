"""The columns that a search has so far: the standardised controls, and then each term that it has made of them."""

from collections.abc import Sequence

import numpy as np

from sslr.arrays import Floats
from sslr.flexible.terms import Corner, Score, Step, Sum, Term


class GrowingTable:
    def __init__(self, controls: Floats, relevance: Floats) -> None:
        self._columns = list(np.asfortranarray(controls).T)
        self.width = controls.shape[1]
        """The number of controls."""
        self.steps: list[Step] = []
        self.made_of = [{control} for control in range(self.width)]
        """The controls that each column is a function of."""
        self.bases = list(range(self.width))
        """The columns that terms are made of: the controls, and sums."""
        is_flag = ((controls == controls.min(axis=0)) | (controls == controls.max(axis=0))).all(axis=0)
        self.flags = np.flatnonzero(is_flag)
        """The controls with two values."""
        by_relevance = np.argsort(-relevance, kind="stable")
        self.amounts: list[int] = by_relevance[~is_flag[by_relevance]].tolist()
        """The other bases, of which the likeliest to bend come first."""

    def __call__(self, position: int) -> Floats:
        """Return one column."""
        return self._columns[position]

    @property
    def placed_steps(self) -> dict[int, Step]:
        """By their columns' positions."""
        return dict(enumerate(self.steps, self.width))

    @property
    def clear_groups(self) -> list[tuple[int, ...]]:
        """The sets of bases that share a clear term."""
        return list(dict.fromkeys(self.bases_of(at) for at, step in self.placed_steps.items() if step.is_clear))

    @property
    def clear_corners(self) -> list[Corner]:
        return [step.term for step in self.steps if step.is_clear and isinstance(step.term, Corner)]

    @property
    def counts(self) -> list[int]:
        """The bases that count flags."""
        return [at for at, step in self.placed_steps.items() if isinstance(step.term, Sum) and step.term.is_count]

    def term_at(self, position: int) -> Term | None:
        """Return the term that made a column. None for a base."""
        return None if position in self.bases else self.steps[position - self.width].term

    def bases_of(self, position: int) -> tuple[int, ...]:
        """List the bases that a column is made of."""
        if (term := self.term_at(position)) is None:
            return (position,)
        return tuple(sorted({base for column in term.inputs for base in self.bases_of(column)}))

    def columns(self, positions: Sequence[int]) -> Floats:
        """Gather some columns."""
        return np.array([self(position) for position in positions]).T

    def values_of(self, terms: Sequence[Term]) -> Floats:
        """Compute some terms, without adding them."""
        return np.array([term.values(self) for term in terms]).T

    def append(self, term: Term, is_clear: bool = False, is_close_call: bool = False) -> int:
        """Add a term's standardised column, and return its position."""
        values = term.values(self)
        self.steps.append(Step(term, float(values.mean()), float(values.std()) or 1.0, is_clear, is_close_call))
        self.made_of.append({control for column in term.inputs for control in self.made_of[column]})
        self._columns.append(self.steps[-1].values(self))
        return len(self._columns) - 1

    def add_bases(self, sums: Sequence[Sum | Score]) -> None:
        """Add those of the sums that are new, for later terms to be made of."""
        known = {step.term for step in self.steps}
        positions = [self.append(term) for term in dict.fromkeys(sums) if term not in known]
        self.bases += positions
        self.favour(positions)

    def base_for(self, term: Sum) -> int:
        """Return the position of a sum, having added it if it is new."""
        self.add_bases([term])
        return next(position for position, step in self.placed_steps.items() if step.term == term)

    def favour(self, amounts: Sequence[int]) -> None:
        """Put these first among the amounts."""
        self.amounts = list(dict.fromkeys([*amounts, *self.amounts]))
