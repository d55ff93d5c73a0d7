"""The outcome, the exposures, the subgroups and the clusters."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from schemas.dataset import Exposure
from schemas.limits import MAX_EXPOSURE_LEVELS, MAX_SUBGROUPS
from schemas.names import did_you_mean, fold
from schemas.study.variables import ColumnRule
from schemas.table_rules import YES_NO
from sslr.arrays import Floats, Ints
from tasks.sources.parsing.columns import Cells, Column, as_category
from tasks.sources.parsing.conventions import Conventions
from tasks.validate.cohort import Cohort
from tasks.variables.encoding import POOLED, Encoding, encode_category, encode_number, level_counts
from tasks.variables.lookup import Unusable

_FEW_CLUSTERS = 20


@dataclass
class Exposures:
    described: list[Exposure] = field(default_factory=list)
    encodings: list[Encoding] = field(default_factory=list)
    rare_levels: list[Encoding] = field(default_factory=list)
    """Controls that keep patients of unnamed levels apart from the reference level."""
    values: dict[str, Floats] = field(default_factory=dict)


def read_outcome(cohort: Cohort) -> Floats:
    variables, key = cohort.variables, cohort.outcome_key
    if variables.is_yet_to_come(key):
        return np.full(len(cohort.members), np.nan)
    column = cohort.column(variables.study.outcome)
    labels = column.values[~np.isnan(column.values)]
    is_reported = any(fold(problem.column or "") == key for problem in variables.findings.problems)
    if column.kind != "number":
        variables.refuse(variables.name(key), "the outcome is not a number", "Write a formula that gives one.")
    elif len(labels) and labels.min() == labels.max() and not is_reported and not variables.queue:
        variables.refuse(variables.name(key), "the outcome is the same for all labeled patients", "Check the column.")
    return column.values


def add_exposure(cohort: Cohort, written: str, exposures: Exposures) -> None:
    variables = cohort.variables
    key = variables.key_of(written)
    cohort.refuse_if_labeled_only(key, "an exposure")
    column, name, rule = cohort.column(written), variables.name(key), variables.rule(key)
    cohort.require(key, column.values, "exposure")
    if column.kind == "number":
        encoding = encode_number(key, name, np.where(np.isinf(column.values), np.nan, column.values))
        described = [Exposure(**feature.model_dump(), unit=rule.unit) for feature in encoding.features]
        exposures.values[name] = column.values
        varies = encoding.mean is not None
    elif column.kind == "category":
        encoding, described = _categorical(cohort, key, column, exposures)
        varies = bool(described)
    else:
        variables.refuse(name, f"an exposure cannot be of type {column.kind}", "Use numbers or a few categories.")
        raise Unusable
    if not varies:
        variables.refuse(name, "the exposure does not vary in the cohort", "Check the column and `cohort`.")
    exposures.described += described
    exposures.encodings.append(encoding)


def reference_level(cohort: Cohort, key: str, column: Column) -> int:
    """The level that the study names, or else the most common."""
    variables, counts = cohort.variables, level_counts(column)
    wanted = variables.rule(key).reference
    if wanted is None:
        return int(counts.argmax()) if len(counts) else 0
    common = {
        column.comparable(level): code
        for code, level in enumerate(column.levels)
        if counts[code] >= variables.study.min_count
    }
    for spelling in (column.comparable(wanted), YES_NO.get(fold(wanted))):
        if spelling in common:
            return common[spelling]
    hint = did_you_mean(wanted, [column.levels[code] for code in common.values()])
    rule = f"the reference level {wanted!r} is absent from the cohort, or too rare"
    variables.refuse(variables.name(key), rule, hint or "Choose another `reference`.")
    raise Unusable


def _categorical(cohort: Cohort, key: str, column: Column, exposures: Exposures) -> tuple[Encoding, list[Exposure]]:
    variables, min_count = cohort.variables, cohort.variables.study.min_count
    name, counts = variables.name(key), level_counts(column)
    if np.count_nonzero(counts) > MAX_EXPOSURE_LEVELS:
        rule = f"a categorical exposure may have at most {MAX_EXPOSURE_LEVELS} levels"
        variables.refuse(name, rule, "Merge levels with `replace`, or set `type: number`.")
        raise Unusable
    reference = reference_level(cohort, key, column)
    whole = encode_category(key, name, column, reference, min_count)
    named = sum(counts[codes[0]] >= min_count for codes in whole.dummies)

    def share(part: slice) -> Encoding:
        dummies = whole.dummies[part]
        return Encoding(key=key, name=name, features=whole.features[part][: len(dummies)], dummies=dummies)

    if named < len(whole.dummies):
        exposures.rare_levels.append(share(slice(named, None)))
        reason = f"levels with fewer than `min_count` patients get no estimate, and share the control {POOLED}"
        variables.findings.drop_column(variables.table(key), name, reason)
    encoding = share(slice(named))
    described = []
    for feature, (code,) in zip(encoding.features, encoding.dummies, strict=True):
        described.append(
            Exposure(**feature.model_dump(), level=column.levels[code], reference=column.levels[reference])
        )
        exposures.values[feature.name] = (column.values == code).astype(float)
    return encoding, described


def as_levels(column: Column) -> Column:
    """Each distinct number becomes a level."""
    if column.kind != "number":
        return column
    return as_category([Cells(pa.array(column.values), ColumnRule(), Conventions())])


def with_private_levels_unnamed(column: Column, cohort: Cohort) -> Column:
    """Where there are many clusters they may be patients, and one patient's visits must not name a level."""
    if cohort.clusters is None:
        return column
    clusters, numbers = np.unique(cohort.clusters, return_inverse=True)
    if len(clusters) <= _FEW_CLUSTERS:
        return column
    known = ~np.isnan(column.values)
    pairs = np.unique(column.values[known].astype(np.int64) * len(clusters) + numbers[known])
    is_common = np.bincount(pairs // len(clusters), minlength=len(column.levels)) >= cohort.variables.study.min_count
    levels = [level if is_common[code] else f"(level {code + 1})" for code, level in enumerate(column.levels)]
    return Column("category", column.values, levels)


def read_subgroups(cohort: Cohort, written: str) -> tuple[list[str], Ints]:
    """The levels that can be named, and each member's position among them, or -1."""
    variables, key = cohort.variables, cohort.variables.key_of(written)
    if variables.study.is_assisted:
        cohort.refuse_if_labeled_only(key, "with `surrogates` or `sampling`, the subgroup")
    column = as_levels(cohort.column(written))
    counts = level_counts(column) if column.kind == "category" else np.zeros(0, np.intp)
    named = np.flatnonzero(counts >= variables.study.min_count)
    if not len(named) or np.count_nonzero(counts) > MAX_SUBGROUPS:
        rule = f"subgroups need a column with at most {MAX_SUBGROUPS} levels, each with several patients"
        variables.refuse(variables.name(key), rule, "Group its values under `derived`.")
        raise Unusable
    lookup = np.full(len(counts) + 1, -1, np.intp)
    lookup[named] = np.arange(len(named))
    codes = lookup[np.nan_to_num(column.values, nan=-1).astype(np.intp)]
    if outside := np.count_nonzero(codes < 0):
        variables.findings.warn(
            "left-out-rows",
            variables.name(key),
            f"{outside} patients are in no subgroup, since their {variables.name(key)!r} is missing or rare. Merge "
            "levels with `replace`.",
        )
    return [column.levels[code] for code in named], codes


def check_clusters(cohort: Cohort, written: str) -> None:
    variables, key = cohort.variables, fold(written)
    if (clusters := cohort.clusters) is not None:
        cohort.require(key, np.where(clusters == 0, np.nan, 1.0), "cluster")
        if clusters.min() == clusters.max() != 0:
            variables.refuse(written, "all patients are in one cluster", "Remove `cluster`.")
    elif key in variables.derived:
        variables.refuse(written, "the cluster must be a stored column", "Add it to the patients' table.")
    else:
        variables.refuse_unknown(written)
