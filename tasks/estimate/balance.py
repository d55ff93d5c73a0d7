"""The table of labeled against unlabeled patients."""

import numpy as np

from schemas.analysis import BalanceRow
from schemas.cohort import LabeledCohort
from schemas.dataset import Dataset
from sslr.arrays import Floats
from sslr.diagnostics.balance import mean_and_sd, standardised_differences
from tasks.storage.population import Population

MeanAndSd = tuple[Floats, Floats]


def balance_rows(dataset: Dataset, cohort: LabeledCohort, population: Population) -> list[BalanceRow]:
    """Compare the two cohorts in every feature of the shards, within each subgroup that has both."""
    features = dataset.layout.in_shards
    is_binary = np.array([each.feature.binary for each in features])
    pooled = None if population.subgroups else mean_and_sd(population.folds)
    rows = []
    for subgroup, members in cohort.by_subgroup(dataset):
        whole = population.of(subgroup)
        unlabeled = whole.count - len(members)
        if not len(members) or not unlabeled:
            continue
        x = members.rows.to_array()
        mean, sd = x[0] + (x - x[0]).mean(axis=0), (x - x[0]).std(axis=0)
        other_mean, other_sd = _of_the_rest(pooled or mean_and_sd(whole.folds), whole.count, (mean, sd), len(members))
        other_mean[is_binary] = np.abs(np.round(other_mean[is_binary] * unlabeled)) / unlabeled
        is_weighted = bool((members.weights > 1).any())
        compared = _standing_for_the_rest(x, members.weights) if is_weighted else (mean, sd)
        differences = standardised_differences(compared, (other_mean, other_sd))
        rows += [
            BalanceRow(
                feature=each.name,
                subgroup=subgroup,
                binary=each.feature.binary,
                labeled_mean=mean[column],
                unlabeled_mean=other_mean[column],
                labeled_sd=sd[column],
                unlabeled_sd=other_sd[column],
                smd=differences[column],
                weighted_mean=compared[0][column] if is_weighted else None,
            )
            for column, each in enumerate(features)
            if each.variable.takes_part and not each.is_learned
        ]
    return rows


def _of_the_rest(whole: MeanAndSd, total: int, part: MeanAndSd, count: int) -> MeanAndSd:
    """Subtract a part of `count` rows from the whole."""
    (whole_mean, whole_sd), (mean, sd) = whole, part
    rest = total - count
    gap = whole_mean - mean
    squares = total * (whole_sd**2 - count / rest * gap**2) - count * sd**2
    # Below this, what the subtraction leaves is rounding.
    squares[squares < 1e-12 * total * whole_sd**2] = 0.0
    return whole_mean + gap * count / rest, np.sqrt(squares / rest)


def _standing_for_the_rest(x: Floats, weights: Floats) -> MeanAndSd:
    """Weight each labeled row by the unlabeled ones that it stands for."""
    shift = np.average(x - x[0], 0, weights - 1)
    return x[0] + shift, np.sqrt(np.average((x - x[0] - shift) ** 2, 0, weights - 1))
