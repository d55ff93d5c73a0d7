"""The subgroups and the clusters."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from schemas.findings import Unusable
from schemas.limits import MAX_SUBGROUPS
from schemas.names import fold
from schemas.notices import COUNT
from sslr.arrays import Ints
from tasks.variables.cohort import Cohort
from tasks.variables.complaints import refuse_unknown
from tasks.variables.encoding import level_counts


@dataclass(frozen=True)
class Subgroups:
    names: list[str] = field(default_factory=list)
    """The levels that are common enough to be named."""
    codes: Ints | None = None
    """Each member's position among them, or -1."""


def require_subgroups_for_everyone(cohort: Cohort) -> None:
    """Refuse subgroups that only the labeled have, for a study in which each needs its own unlabeled patients."""
    if written := cohort.study.subgroups:
        with suppress(Unusable):
            role = "with `surrogates`, `reviewed`, `sampling` or `follow_up`, the subgroup"
            cohort.require_known_for_everyone(cohort.definitions.key_of(written), role)


def read_subgroups(cohort: Cohort) -> Subgroups:
    """Place each member in a subgroup."""
    written = cohort.study.subgroups
    if written is None:
        return Subgroups()
    key = cohort.definitions.key_of(written)
    try:
        column = cohort.levels(written)
    except Unusable:
        return Subgroups()
    counts = level_counts(column) if column.kind == "category" else np.zeros(0, np.intp)
    named = np.flatnonzero(counts >= cohort.study.min_count)
    if not len(named) or np.count_nonzero(counts) > MAX_SUBGROUPS:
        rule = f"subgroups need a column with at most {MAX_SUBGROUPS} levels, each with several patients"
        cohort.refuse(key, rule, "Group its values under `derived`.")
        return Subgroups()
    lookup = np.full(len(counts) + 1, -1, np.intp)
    lookup[named] = np.arange(len(named))
    codes = lookup[np.nan_to_num(column.values, nan=-1).astype(np.intp)]
    if outside := np.count_nonzero(codes < 0):
        name = cohort.definitions.name(key)
        text = (
            f"{COUNT} patients are in no subgroup, since their {name!r} is missing or rare. Merge levels with "
            "`replace`."
        )
        cohort.findings.warn("left-out-rows", name, text, outside)
    return Subgroups([column.levels[code] for code in named], codes)


def check_clusters(cohort: Cohort) -> None:
    """Require a stored cluster for every member, and more than one cluster, if the study names a column of them."""
    written, clusters = cohort.study.cluster, cohort.clusters
    if written is None:
        return
    key = fold(written)
    if clusters is not None:
        cohort.require_values(key, np.where(clusters == 0, np.nan, 1.0), "cluster")
        if clusters.min() == clusters.max() != 0:
            cohort.findings.add(
                cohort.definitions.problem(written, "all patients are in one cluster", "Remove `cluster`.")
            )
    elif key in cohort.definitions.derived:
        cohort.refuse(key, "the cluster must be a stored column", "Add it to the patients' table.")
    else:
        refuse_unknown(cohort.definitions, cohort.findings, written)
