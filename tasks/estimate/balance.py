"""The table of labeled against unlabeled patients."""

import numpy as np

from schemas.analysis import BalanceRow
from schemas.cohort import LabeledCohort
from schemas.dataset import Dataset
from sslr.diagnostics.balance import mean_and_sd, standardised_differences
from tasks.storage.population import Population


def balance_rows(dataset: Dataset, cohort: LabeledCohort, population: Population) -> list[BalanceRow]:
    features = [*dataset.exposures, *dataset.controls]
    whole_mean, whole_sd = mean_and_sd(population.folds)
    rows = []
    for subgroup, members in cohort.by_subgroup(dataset):
        count, others = len(members.rows), population.count - len(members.rows)
        if not count or not others:
            continue
        x = members.rows.to_array()
        mean, sd = x[0] + (x - x[0]).mean(axis=0), (x - x[0]).std(axis=0)
        gap = whole_mean - mean
        squares = population.count * (whole_sd**2 - count / others * gap**2) - count * sd**2
        # Below this, what the subtraction leaves is rounding.
        squares[squares < 1e-12 * population.count * whole_sd**2] = 0.0
        other_mean, other_sd = whole_mean + gap * count / others, np.sqrt(squares / others)
        binary = np.array([feature.binary for feature in features])
        other_mean[binary] = np.abs(np.round(other_mean[binary] * others)) / others
        differences = standardised_differences((mean, sd), (other_mean, other_sd))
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
            )
            for column, feature in enumerate(features)
        ]
    return rows
