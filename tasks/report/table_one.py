"""Table 1, without what gives a small count away, alone or with another table."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from schemas.analysis import Analysis
from schemas.dataset import Dataset, GroupProfile
from schemas.layout import PlacedFeature
from schemas.report import GroupSizes, TableOneRow
from schemas.roles import Role
from sslr.diagnostics.balance import standardised_differences
from tasks.report.review import DECIMALS
from tasks.report.small_counts import PublicCounts, is_small
from tasks.report.small_means import FeatureMean, overall_means, revealing_features


def public_table_one(
    dataset: Dataset, analysis: Analysis, counts: PublicCounts
) -> tuple[list[GroupSizes], list[TableOneRow]]:
    """Make Table 1: from all patients where the records allow, and from the charts where they do not."""
    sizes: dict[str, GroupSizes] = {}
    rows: list[TableOneRow] = []
    profiled = [each for each in dataset.layout.in_shards if each.variable.made_of not in ("bends", "pseudo-values")]
    for _, members in groupby(dataset.profiles, lambda profile: profile.source):
        profiles = list(members)
        own_sizes, own_rows = _of_one_exposure(profiled, profiles, profiles, counts)
        sizes |= {each.exposure: each for each in own_sizes}
        rows += own_rows
    by_name = {each.name: each for each in dataset.layout.placed}
    for charts in analysis.chart_profiles:
        features = [by_name[name] for name in charts.features]
        own_sizes, own_rows = _of_one_exposure(features, charts.counted, charts.weighted, counts)
        for each in own_sizes:
            sizes.setdefault(each.exposure, _estimated_sizes(each))
        rows += map(_estimated_row, own_rows)
    return list(sizes.values()), rows


def _of_one_exposure(
    features: Sequence[PlacedFeature],
    counted: Sequence[GroupProfile],
    shown: Sequence[GroupProfile],
    counts: PublicCounts,
) -> tuple[list[GroupSizes], list[TableOneRow]]:
    """Publish the `shown` profiles as far as the `counted` ones allow.

    Other tables give each feature's total, so where one group's mean is hidden, every group's is.
    """
    # The groups add up to the whole cohort, and shares betray their denominator.
    has_total = all(
        each.labeled is not None and each.unlabeled is not None for each in (counts.cohort, *counts.subgroups)
    )
    is_shown = has_total and not any(is_small(profile.patients, counts.min_count) for profile in counted)
    reference = next((profile for profile in shown if profile.is_reference), None)
    hidden = _revealing(features, counted, counts.min_count)
    sizes, rows = [], list[TableOneRow]()
    for profile in shown:
        if profile.exposure is not None and reference is not None:
            exposed, unexposed = (profile.patients, reference.patients) if is_shown else (None, None)
            sizes.append(GroupSizes(exposure=profile.exposure, exposed=exposed, unexposed=unexposed))
        if is_shown:
            rows += _rows(features, profile, reference, hidden)
    return sizes, rows


def _revealing(features: Sequence[PlacedFeature], profiles: Sequence[GroupProfile], min_count: int) -> set[str]:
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
    features: Sequence[PlacedFeature], own: GroupProfile, reference: GroupProfile | None, hidden: set[str]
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
    for at, each in enumerate(features):
        is_listed = each.variable.takes_part and each.variable.role is not Role.OUTCOME
        if is_listed and (each.variable.name != own.source or reference is None):
            values: dict[str, Any] = (
                {} if each.name in hidden else {name: column[at] for name, column in columns.items()}
            )
            yield TableOneRow(exposure=own.exposure, feature=each.name, binary=each.feature.binary, **values)


def _estimated_row(row: TableOneRow) -> TableOneRow:
    """Round its figures. With all their digits, weighted shares could be solved for each stratum's count."""
    rounded = {name: float(f"{value:.{DECIMALS}g}") for name, value in row if isinstance(value, float)}
    return row.model_copy(update=rounded | {"from_charts": True})


def _estimated_sizes(sizes: GroupSizes) -> GroupSizes:
    rounded = {name: int(float(f"{value:.2g}")) for name, value in sizes if type(value) is int}
    return sizes.model_copy(update=rounded | {"from_charts": True})
