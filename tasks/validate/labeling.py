"""Warns when being labeled depends on a column, beyond what the study's `sampling` says."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from schemas.findings import Unusable
from schemas.notices import listed
from sslr.arrays import Ints, Keys, Mask
from sslr.data.sampling import Sampling
from sslr.diagnostics.dependence import Dependence, groups_of
from tasks.review.designs import review_design
from tasks.sources.parsing.columns import Column
from tasks.validate.leaks import is_for_labeled_only
from tasks.variables.cohort import Cohort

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

    def add(self, name: str, column: Column, is_central: bool) -> None:
        """Test one column. A central one, which has a role in the study, is tested even if it equals being labeled."""
        values = column.values[self._rows]
        if not self._applies or column.kind == "text" or is_for_labeled_only(~np.isnan(values), self._labeled):
            return
        groups = groups_of(values, column.kind == "category")
        if is_central or not any(map(self._marks_the_draw, [*groups.T, *~groups.T])):
            self._p_values[name] = self._test.p_value(groups)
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


def warn_of_unstated_sampling(
    cohort: Cohort, reviewed: Mask, sampling: Sampling | None, subgroups: Ints | None
) -> None:
    """Hold who was reviewed against the study's design, where that gives every patient's chance."""
    definitions, design = cohort.definitions, review_design(cohort.study.design)
    if reviewed.all() or not reviewed.any() or not design.knows_every_chance:
        return
    check = LabelingCheck(reviewed, sampling, subgroups, cohort.clusters)
    for name, column, is_central in _columns_before_review(cohort):
        check.add(name, column, is_central)
    if culprits := check.culprits():
        strata = (
            [*cohort.study.sampling_columns, culprits[0]] if sampling and sampling.strata is not None else culprits[:1]
        )
        beyond = " beyond what `sampling` says" if sampling else ""
        text = (
            f"Being labeled depends on {listed(map(repr, culprits), COLUMNS_NAMED)}{beyond}, which can bias the "
            f"result. Say how the charts were drawn under `sampling`, as in {{strata: [{', '.join(strata)}]}} "
            "or {probability: column}."
        )
        if cohort.everyone_has_outcome and definitions.name(definitions.key_of(cohort.study.outcome)) in culprits:
            text += (
                " If the outcome comes from the charts too, and is only filled in for the others, add it to `reviewed`."
            )
        cohort.findings.warn("sampling", "", text)
    if sampling and (doubt := design.doubt(cohort, reviewed, sampling)):
        cohort.findings.warn("sampling", "", doubt)


def _columns_before_review(cohort: Cohort) -> Iterator[tuple[str, Column, bool]]:
    """Yield each column that could have decided who was reviewed: its name, its values, and whether it is central."""
    definitions = cohort.definitions
    stored = {key for key, column in definitions.stored.items() if column.slot and not column.flaw}
    central = {definitions.key_of(variable.written) for variable in cohort.study.variables}
    candidates = stored | central | set(cohort.store.computed)
    for key in definitions.chart_keys:
        # What `when` makes a label of was filled in by the review.
        if definitions.calls(key, "when"):
            candidates -= definitions.lineage(key)
    for key in candidates:
        if cohort.is_known_for_everyone(key, may_use_outcome=key in central):
            with suppress(Unusable):
                yield definitions.name(key), cohort.store.get(key).take(cohort.members), key in central
    for unused in cohort.records.manifest.unused.values():
        yield unused.name, Column(unused.kind, cohort.records.values(unused)[cohort.members]), False
