"""Warns when being labeled depends on a column, beyond what the study's `sampling` says."""

from contextlib import suppress

import numpy as np

from sslr.arrays import Floats, Ints, Keys, Mask
from sslr.data.sampling import Sampling
from sslr.diagnostics.dependence import Dependence, count_tail, groups_of
from tasks.sources.parsing.columns import Column
from tasks.validate.cohort import Cohort
from tasks.validate.follow_up import follow_up_of
from tasks.validate.leaks import is_for_labeled_only
from tasks.variables.lookup import Unusable

# The chance of a warning when the charts were drawn as stated, over all columns together.
FALSE_ALARMS = 0.01
UNLABELED_PER_LABEL = 10
COLUMNS_NAMED = 5
# With so few unlabeled, they are drop-outs and no draw was made. The labeled then hardly differ from the cohort.
NEARLY_ALL = 0.9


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
        self._rows = rows = np.concatenate([np.flatnonzero(labeled), unlabeled[::step]])
        self._labeled, self._p_values = labeled[rows], dict[str, float]()
        self._applies = 0 < labeled.mean() <= NEARLY_ALL
        if sampling is not None and sampling.strata is None:
            stated, strata = sampling.probability[rows], np.zeros(len(rows), np.intp)
            chance = stated / (stated + (1 - stated) / step)
        else:
            # Subgroups drawn at random may each have their own share of labels.
            groups = sampling.strata if sampling else subgroups
            strata = np.zeros(len(rows), np.intp) if groups is None else np.unique(groups[rows], return_inverse=True)[1]
            chance = Sampling.stratified(strata, self._labeled).probability
        self._test = Dependence(self._labeled, chance, strata, None if clusters is None else clusters[rows])

    def add(self, name: str, column: Column, is_central: bool) -> None:
        """The exposures and the surrogates are central: they are tested even if they equal being labeled."""
        values = column.values[self._rows]
        if not self._applies or column.kind == "text" or is_for_labeled_only(~np.isnan(values), self._labeled):
            return
        groups = groups_of(values, column.kind == "category")
        # A column that says who was reviewed follows from the draw, and did not decide it.
        agreement = (groups == self._labeled[:, None]).mean(axis=0)
        if is_central or not np.isin(agreement, (0, 1)).any():
            self._p_values[name] = self._test.p_value(groups)

    def culprits(self) -> list[str]:
        """The clearest first."""
        found = [name for name, p_value in self._p_values.items() if p_value * len(self._p_values) < FALSE_ALARMS]
        return sorted(found, key=lambda name: (self._p_values[name], name))


def warn_of_unstated_sampling(cohort: Cohort, labeled: Mask, sampling: Sampling | None, subgroups: Ints | None) -> None:
    variables, study = cohort.variables, cohort.variables.study
    if labeled.all() or not labeled.any() or study.sampling == "queue" or follow_up_of(cohort):
        return
    check = LabelingCheck(labeled, sampling, subgroups, cohort.clusters)
    stored = [key for key, column in variables.stored.items() if column.slot and not column.flaw]
    central = {variables.key_of(name) for name in (*study.exposure, *study.surrogates)}
    # What `when` makes an outcome of was filled in by the review.
    reviewed = variables.lineage(cohort.outcome_key) if variables.calls(cohort.outcome_key, "when") else set()
    for key in {*stored, *central, *variables.computed} - reviewed:
        if not cohort.depends_on_labels(key):
            with suppress(Unusable):
                whole = variables.get(key)
                check.add(variables.name(key), Column(whole.kind, whole.values[cohort.members]), key in central)
    for unused in variables.manifest.unused.values():
        assert unused.slot is not None
        check.add(
            unused.name, Column(unused.kind, variables.records.get(unused.slot)[cohort.members]), is_central=False
        )
    if culprits := check.culprits():
        listed = ", ".join(map(repr, culprits[:COLUMNS_NAMED])) + " and others" * (len(culprits) > COLUMNS_NAMED)
        variables.findings.warn(
            "sampling",
            "",
            f"Being labeled depends on {listed}{' beyond what `sampling` says' * bool(sampling)}, which can bias the "
            f"result. Say how the charts were drawn under `sampling`, as in {{strata: [{culprits[0]}]}} "
            "or {probability: column}.",
        )
    if (
        sampling is not None
        and sampling.strata is None
        and _count_is_off(labeled, sampling.probability, cohort.clusters)
    ):
        variables.findings.warn(
            "sampling",
            "",
            f"The probabilities in {study.sampling_columns[0]!r} do not add up to about the number of labels. Check "
            "them. If some drawn charts are not reviewed yet, the result assumes that those are a random part.",
        )


def _count_is_off(labeled: Mask, probability: Floats, clusters: Keys | None) -> bool:
    variance, step = float(probability @ (1 - probability)), 1.0
    if clusters is not None:
        sums = np.bincount(np.unique(clusters, return_inverse=True)[1], labeled - probability)
        step = max(float(sums.var() * len(sums)) / max(variance, 1e-9), 1.0)
    return count_tail(abs(labeled.sum() - probability.sum()) / step, variance / step) < FALSE_ALARMS / 10
