"""The table of labeled against unlabeled patients."""

import numpy as np

from schemas.analysis import BalanceRow
from schemas.cohort import LabeledCohort
from schemas.dataset import Dataset
from sslr.diagnostics.balance import mean_and_sd, standardised_differences
from tasks.storage.population import Population


def balance_rows(dataset: Dataset, cohort: LabeledCohort, population: Population) -> list[BalanceRow]:
    features, rows = dataset.features, []
    pooled = None if population.subgroups else mean_and_sd(population.folds)
    for subgroup, members in cohort.by_subgroup(dataset):
        whole = population.of(subgroup)
        count, others = len(members.rows), whole.count - len(members.rows)
        if not count or not others:
            continue
        whole_mean, whole_sd = pooled or mean_and_sd(whole.folds)
        x = members.rows.to_array()
        mean, sd = x[0] + (x - x[0]).mean(axis=0), (x - x[0]).std(axis=0)
        gap = whole_mean - mean
        squares = whole.count * (whole_sd**2 - count / others * gap**2) - count * sd**2
        # Below this, what the subtraction leaves is rounding.
        squares[squares < 1e-12 * whole.count * whole_sd**2] = 0.0
        other_mean, other_sd = whole_mean + gap * count / others, np.sqrt(squares / others)
        binary = np.array([feature.binary for feature in features])
        other_mean[binary] = np.abs(np.round(other_mean[binary] * others)) / others
        compared = (mean, sd)
        if is_weighted := members.sampling is not None and (members.weights > 1).any():
            shifted = np.average(x - x[0], 0, members.weights - 1)
            compared = x[0] + shifted, np.sqrt(np.average((x - x[0] - shifted) ** 2, 0, members.weights - 1))
        differences = standardised_differences(compared, (other_mean, other_sd))
        rows += [
            BalanceRow(
                feature=feature.name,
                subgroup=subgroup,
                binary=feature.binary,
                labeled_mean=mean[column],
                unlabeled_mean=other_mean[column],
                labeled_sd=sd[column],
                unlabeled_sd=other_sd[column],
                smd=differences[column],
                weighted_mean=compared[0][column] if is_weighted else None,
            )
            for column, feature in enumerate(features)
        ]
    return rows
