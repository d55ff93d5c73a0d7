"""Table 1 and the outcome by exposure group, without what gives a small count away, alone or with another table."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from schemas.analysis import Analysis, Comparison, ExposureGroup
from schemas.dataset import Dataset, GroupProfile
from schemas.report import GroupSizes, TableOneRow
from schemas.roles import Role
from sslr.diagnostics.balance import standardised_differences
from tasks.report.review import DECIMALS
from tasks.report.small_counts import PublicCounts, is_small
from tasks.report.small_means import FeatureMean, overall_means, revealing_features


def public_table_one(dataset: Dataset, counts: PublicCounts) -> tuple[list[GroupSizes], list[TableOneRow]]:
    """Make Table 1. Other tables give each feature's total, so where one group's mean is hidden, every group's is."""
    sizes: list[GroupSizes] = []
    rows: list[TableOneRow] = []
    # The groups add up to the whole cohort, and shares betray their denominator.
    has_total = all(
        each.labeled is not None and each.unlabeled is not None for each in (counts.cohort, *counts.subgroups)
    )
    for _, members in groupby(dataset.profiles, lambda profile: profile.source):
        profiles = list(members)
        is_shown = has_total and not any(is_small(profile.patients, counts.min_count) for profile in profiles)
        reference = next((profile for profile in profiles if profile.is_reference), None)
        hidden = _revealing(dataset, profiles, counts.min_count)
        for profile in profiles:
            if profile.exposure is not None and reference is not None:
                shown = (profile.patients, reference.patients) if is_shown else (None, None)
                sizes.append(GroupSizes(exposure=profile.exposure, exposed=shown[0], unexposed=shown[1]))
            if is_shown:
                rows += _rows(dataset, profile, reference, hidden)
    return sizes, rows


def _revealing(dataset: Dataset, profiles: Sequence[GroupProfile], min_count: int) -> set[str]:
    features = dataset.layout.in_shards
    groups = [
        [FeatureMean(*each) for each in zip(features, profile.means, profile.sds, strict=True)] for profile in profiles
    ]
    sizes = [profile.patients for profile in profiles]
    overall = overall_means(groups, sizes)
    return {
        name
        for rows, size in zip(groups, sizes, strict=True)
        if size > 1
        for name in revealing_features(rows, size, overall, min_count)
    }


def _rows(
    dataset: Dataset, own: GroupProfile, reference: GroupProfile | None, hidden: set[str]
) -> Iterator[TableOneRow]:
    if own.exposure is None:
        return
    columns = {"mean": own.means, "sd": own.sds, "correlation": own.correlations}
    if reference is not None:
        first, second = ((np.array(profile.means), np.array(profile.sds)) for profile in (own, reference))
        columns = {
            "exposed_mean": own.means,
            "exposed_sd": own.sds,
            "smd": standardised_differences(first, second).tolist(),
        }
        columns |= {"unexposed_mean": reference.means, "unexposed_sd": reference.sds}
    for each in dataset.layout.in_shards:
        if each.variable.name != own.source or reference is None:
            values = {} if each.name in hidden else {name: column[each.column] for name, column in columns.items()}
            yield TableOneRow(exposure=own.exposure, feature=each.name, binary=each.feature.binary, **values)


def public_groups(
    dataset: Dataset, analysis: Analysis, counts: PublicCounts
) -> tuple[list[ExposureGroup], list[Comparison]]:
    """Hide the outcome by group where counts are small. One variable's groups add up, so are hidden together."""
    source = {each.name: each.variable.name for each in dataset.layout.with_role(Role.EXPOSURE)}
    without_labels, without_events = set(), set()
    for key, members in groupby(analysis.groups, lambda row: (source[row.exposure], row.subgroup)):
        # Each level of a category lists the reference level again.
        rows = list({(row.exposure if row.group == "exposed" else ""): row for row in members}.values())
        total, labeled = counts.labeled_in(key[1]), [row.labeled or 0 for row in rows]
        cells = [*labeled, (total or 0) - sum(labeled), *_unlabeled(dataset, analysis, key[0])]
        if total is None or any(is_small(count, counts.min_count) for count in cells):
            without_labels.add(key[0])
        events = [
            count for row in rows if row.events is not None for count in (row.events, (row.labeled or 0) - row.events)
        ]
        if any(is_small(count, counts.min_count) for count in events):
            without_events.add(key)

    def is_hidden(row: ExposureGroup | Comparison) -> bool:
        return source[row.exposure] in without_labels or (source[row.exposure], row.subgroup) in without_events

    def public(row: ExposureGroup) -> ExposureGroup:
        if is_hidden(row):
            labeled = None if source[row.exposure] in without_labels else row.labeled
            return ExposureGroup(**dict(row.question), group=row.group, labeled=labeled)
        return row.model_copy(update={"crude": rounded(row.crude)})

    def rounded(crude: float | None) -> float | None:
        # With all its digits, a weighted share could be solved for each stratum's count.
        is_weighted = dataset.review.is_weighted and analysis.measure == "risk difference"
        return float(f"{crude:.{DECIMALS}g}") if crude is not None and is_weighted else crude

    comparisons = [
        Comparison(**dict(row.question))
        if is_hidden(row)
        else row.model_copy(update={"crude_difference": rounded(row.crude_difference)})
        for row in analysis.comparisons
    ]
    return list(map(public, analysis.groups)), comparisons


def _unlabeled(dataset: Dataset, analysis: Analysis, source: str) -> list[int]:
    """Count each group's unlabeled patients: its size in Table 1, less its labels in all subgroups."""
    first_level = dataset.layout.made_from(source)[0].name
    found = []
    for profile in dataset.profiles:
        if profile.source == source and not profile.correlations and (profile.exposure or profile.is_reference):
            own = (profile.exposure or first_level, "unexposed" if profile.is_reference else "exposed")
            found.append(
                profile.patients - sum(row.labeled or 0 for row in analysis.groups if (row.exposure, row.group) == own)
            )
    return found
