"""The table of labeled against unlabeled patients, without the means that give small counts away."""

import math
from collections import defaultdict
from collections.abc import Sequence

from schemas.analysis import Analysis, BalanceRow, CohortSizes
from schemas.dataset import Dataset
from schemas.report import Balance
from tasks.report.review import DECIMALS
from tasks.report.small_counts import PublicCounts, cells_to_hide, is_small

_SIDES = ("labeled", "unlabeled")
_ROUNDING = 1e-6


def public_balance(dataset: Dataset, analysis: Analysis, counts: PublicCounts) -> list[Balance]:
    sources = {feature.name: feature.source for feature in dataset.features}
    sizes: dict[str | None, CohortSizes] = {None: analysis.cohort} | {g.name: g for g in analysis.subgroups}
    hidden: set[tuple[str, str]] = set()
    for subgroup, size in sizes.items():
        rows = [row for row in analysis.balance if row.subgroup == subgroup]
        for side in _SIDES:
            revealing = _revealing(rows, side, size, sources, counts.min_count)
            # Subgroups split the same patients in several ways, so any mean left would restore the rest.
            hidden |= {(name, where) for name in revealing for where in (_SIDES if subgroup else [side])}
    if analysis.subgroups and not dataset.is_assisted:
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
    rows: Sequence[BalanceRow], side: str, size: CohortSizes, sources: dict[str, str], min_count: int
) -> set[str]:
    patients, revealing = getattr(size, side), set()
    carriers: dict[str, dict[str, int]] = defaultdict(dict)
    for row in rows:
        mean, sd = getattr(row, f"{side}_mean"), getattr(row, f"{side}_sd")
        if row.binary:
            count = round(mean * patients)
            carriers[sources.get(row.feature, row.feature)][row.feature] = count
            if is_small(patients - count, min_count):
                revealing.add(row.feature)
        elif _rests_on_few(mean, sd, patients, min_count):
            revealing.add(row.feature)
    # The levels of one column, with its reference level, add up to all the patients.
    for levels in carriers.values():
        names = list(levels)
        revealing |= {names[at] for at in cells_to_hide(list(levels.values()), patients, min_count)}
    by_name = {row.feature: row for row in rows}
    for row in rows:
        gaps = by_name.get(f"{row.feature} (missing)")
        # A hidden share of gaps may mean that the mean is a few patients' own values.
        if gaps and (gaps.feature in revealing or _rare_before_imputation(row, gaps, side, size, min_count)):
            revealing.add(row.feature)
    return revealing


def _rests_on_few(mean: float, sd: float, patients: int, min_count: int) -> bool:
    """Whether a numeric feature looks as if it were zero for all but a few patients."""
    total = mean * patients
    if not total or not sd:
        return False
    # (Σx)² / Σx² is at most the number of nonzero values, and is 1 for a single one.
    carriers = [total**2 / (total * mean + sd**2 * divisor) for divisor in (patients, patients - 1)]
    one_patient = any(math.isclose(count, 1, rel_tol=_ROUNDING) for count in carriers)
    few_events = total > 0.5 and abs(total - round(total)) < _ROUNDING and min(carriers) < min_count
    return min_count > 1 and (one_patient or few_events)


def _rare_before_imputation(row: BalanceRow, gaps: BalanceRow, side: str, size: CohortSizes, min_count: int) -> bool:
    """Whether a yes-or-no column has a small count, which its mean and its share of gaps give together."""
    patients = getattr(size, side)
    # Gaps were filled with the overall mean, and that leaves the overall mean as it was.
    filler = (row.labeled_mean * size.labeled + row.unlabeled_mean * size.unlabeled) / (size.labeled + size.unlabeled)
    missing = round(getattr(gaps, f"{side}_mean") * patients)
    ones = getattr(row, f"{side}_mean") * patients - missing * filler
    if not 0 < filler < 1 or abs(ones - round(ones)) > _ROUNDING:
        return False
    return is_small(round(ones), min_count) or is_small(patients - missing - round(ones), min_count)


def _rare_outside_subgroups(analysis: Analysis, sizes: dict[str | None, CohortSizes], min_count: int) -> set[str]:
    """Everyone who has a feature, less the labeled of each subgroup, leaves the patients with no label."""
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
