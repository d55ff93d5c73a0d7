"""Tests whether being labeled depends on a column, beyond the stated chances."""

import copy
from typing import Self

import numpy as np

from sslr.arrays import Ints, Keys, Mask
from sslr.data.sampling import Sampling
from sslr.diagnostics.dependence import Dependence, groups_of
from tasks.sources.parsing.columns import Column
from tasks.validate.leaks import is_for_labeled_only

# The chance of a warning when the charts were drawn as stated, over all columns together.
FALSE_ALARMS = 0.01
UNLABELED_PER_LABEL = 10
COLUMNS_NAMED = 5
# With so few unlabeled, they are drop-outs and no draw was made. The labeled then hardly differ from the cohort.
NEARLY_ALL = 0.9
_MOST = 0.75


class LabelingCheck:
    def __init__(
        self,
        labeled: Mask,
        sampling: Sampling | None = None,
        subgroups: Ints | None = None,
        clusters: Keys | None = None,
    ) -> None:
        # More unlabeled patients than this add time and next to no power. They are thinned evenly.
        unlabeled = np.flatnonzero(~labeled)
        step = max(len(unlabeled) // (UNLABELED_PER_LABEL * max(int(labeled.sum()), 500)), 1)
        rows = np.concatenate([np.flatnonzero(labeled), unlabeled[::step]])
        self._rows, self._labeled = rows, labeled[rows]
        self._p_values: dict[str, float] = {}
        self._applies = 0 < labeled.mean() <= NEARLY_ALL
        if sampling is not None and sampling.strata is None:
            stated, strata = sampling.probability[rows], np.zeros(len(rows), np.intp)
            chance = stated / (stated + (1 - stated) / step)
        else:
            # Subgroups drawn at random may each have their own share of labels.
            groups = sampling.strata if sampling else subgroups
            strata = np.zeros(len(rows), np.intp) if groups is None else np.unique(groups[rows], return_inverse=True)[1]
            chance = Sampling.stratified(strata, self._labeled).probability
        self._was_drawn = chance < _MOST if (self._labeled & (chance < _MOST)).any() else np.ones(len(rows), bool)
        self._step = step
        self._central: set[str] = set()
        self._test = Dependence(self._labeled, chance, strata, None if clusters is None else clusters[rows])

    @property
    def rows(self) -> Ints:
        """Those that it reads of each column."""
        return self._rows if self._applies else self._rows[:0]

    def within(self, probe: Ints) -> Self:
        """Make a copy for columns that hold only these rows, among which are its own."""
        other = copy.copy(self)
        other._rows = np.searchsorted(probe, self.rows)
        return other

    def add(self, name: str, column: Column, is_central: bool) -> None:
        """Test one column, and record the result."""
        self.record(name, self.p_value(column, is_central), is_central)

    def p_value(self, column: Column, is_central: bool) -> float | None:
        """Test one column. A central one, which has a role in the study, is tested even if it equals being labeled."""
        values = column.values[self.rows]
        if not self._applies or column.kind == "text" or is_for_labeled_only(~np.isnan(values), self._labeled):
            return None
        groups = groups_of(values, column.kind == "category")
        if is_central or not any(map(self._marks_the_draw, [*groups.T, *~groups.T])):
            return self._test.p_value(groups)
        return None

    def record(self, name: str, p_value: float | None, is_central: bool) -> None:
        """Count a column's test among those from which the `culprits` come, if it had one."""
        if p_value is not None:
            self._p_values[name] = p_value
        if is_central:
            self._central.add(name)

    def _marks_the_draw(self, group: Mask) -> bool:
        """Tell whether a group is those who were drawn, which follows from the draw and did not decide it.

        A few may be unread. It need not cover strata that were reviewed whole, as a case-cohort study's cases are.
        """
        group, labeled = group[self._was_drawn], self._labeled[self._was_drawn]
        if (labeled & ~group).any():
            return False
        return bool(labeled.sum() >= _MOST * (labeled.sum() + self._step * (group & ~labeled).sum()))

    def culprits(self) -> list[str]:
        """List the columns on which being labeled depends.

        One that is named like strata comes first, then those with a role, and the clearest before the others.
        """
        found = [name for name, p_value in self._p_values.items() if p_value * len(self._p_values) < FALSE_ALARMS]
        return sorted(
            found, key=lambda name: ("strat" not in name.lower(), name not in self._central, self._p_values[name], name)
        )
