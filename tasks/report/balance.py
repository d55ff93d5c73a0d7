"""The table of labeled against unlabeled patients, without the means that give small counts away."""

from collections.abc import Sequence, Set

from schemas.analysis import Analysis, BalanceRow, CohortSizes
from schemas.dataset import Dataset
from schemas.layout import PlacedFeature
from schemas.report import Balance
from tasks.report.review import DECIMALS
from tasks.report.small_counts import PublicCounts, is_small
from tasks.report.small_means import FeatureMean, overall_means, revealing_features

_SIDES = ("labeled", "unlabeled")


def public_balance(
    dataset: Dataset, analysis: Analysis, counts: PublicCounts, totalled: Set[str] = frozenset()
) -> list[Balance]:
    """Hide the means that would give a small count away.

    Table 1 gives the whole cohort's mean of the `totalled` features, so that one cohort's would give the other's.
    """
    features = {each.name: each for each in dataset.layout.in_shards}
    sizes: dict[str | None, CohortSizes] = {None: analysis.cohort} | {g.name: g for g in analysis.subgroups}
    hidden: set[tuple[str, str]] = set()
    for subgroup, size in sizes.items():
        rows = [row for row in analysis.balance if row.subgroup == subgroup]
        for side in _SIDES:
            for name in _revealing(rows, side, size, features, counts.min_count):
                # Subgroups split the same patients in several ways, so any mean left would restore the rest.
                sides = _SIDES if subgroup or name in totalled else [side]
                hidden |= {(name, each) for each in sides}
    if analysis.subgroups and not dataset.subgroups_stand_alone:
        outside = _rare_outside_subgroups(analysis, sizes, counts.min_count)
        hidden |= {(name, side) for name in outside for side in _SIDES}

    # Shares betray their denominator, and the mean of a handful of patients is nearly their values.
    public = {None: counts.cohort} | {group.name: group for group in counts.subgroups}
    usable = {name for name, size in public.items() if size.labeled and size.unlabeled}
    return [_without(row, hidden) for row in analysis.balance if row.subgroup in usable]


def _without(row: BalanceRow, hidden: set[tuple[str, str]]) -> Balance:
    labeled, unlabeled = (None if (row.feature, side) in hidden else getattr(row, f"{side}_mean") for side in _SIDES)
    smd = row.smd
    if row.weighted_mean is not None and labeled is not None:
        # With all its digits, a weighted share could be solved for each stratum's count.
        labeled, smd = float(f"{row.weighted_mean:.{DECIMALS}g}"), round(smd, DECIMALS - 1)
    return Balance(
        feature=row.feature,
        subgroup=row.subgroup,
        binary=row.binary,
        labeled_mean=labeled,
        unlabeled_mean=unlabeled,
        # With one mean, the standardised difference gives the other.
        smd=None if labeled is None or unlabeled is None else smd,
    )


def _revealing(
    rows: Sequence[BalanceRow], side: str, size: CohortSizes, features: dict[str, PlacedFeature], min_count: int
) -> set[str]:
    sides = [
        [FeatureMean(features[row.feature], getattr(row, f"{each}_mean"), getattr(row, f"{each}_sd")) for row in rows]
        for each in _SIDES
    ]
    overall = overall_means(sides, [size.labeled, size.unlabeled])
    return revealing_features(sides[_SIDES.index(side)], getattr(size, side), overall, min_count)


def _rare_outside_subgroups(analysis: Analysis, sizes: dict[str | None, CohortSizes], min_count: int) -> set[str]:
    """Name the features that few of the unlabeled have or lack: all who have one, less each subgroup's labeled."""
    left: dict[str, int] = {}
    for row in analysis.balance:
        if row.binary and row.subgroup is not None:
            size = sizes[row.subgroup]
            labeled = round(row.labeled_mean * size.labeled)
            everyone = labeled + round(row.unlabeled_mean * size.unlabeled)
            left[row.feature] = left.get(row.feature, everyone) - labeled
    unlabeled = analysis.cohort.unlabeled
    return {
        name for name, count in left.items() if is_small(count, min_count) or is_small(unlabeled - count, min_count)
    }
