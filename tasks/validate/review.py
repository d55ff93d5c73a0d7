"""The surrogates, and how the charts were drawn."""

import numpy as np

from schemas.dataset import Review, Stratum
from schemas.limits import MAX_STRATA
from schemas.study.sampling import UnequalSampling
from sslr.arrays import Floats, Ints, Mask
from sslr.data.sampling import MAX_SURROGATE_LEVELS, MIN_STRATUM_LABELS, Sampling
from tasks.sources.parsing.columns import Column
from tasks.validate.cohort import Cohort
from tasks.validate.follow_up import follow_up_of, follow_up_sampling
from tasks.validate.leaks import is_for_labeled_only
from tasks.validate.queue import queue_sampling
from tasks.validate.roles import as_levels, reference_level, with_private_levels_unnamed
from tasks.variables.encoding import Encoding, encode_category, encode_number, level_counts
from tasks.variables.lookup import Unusable


def encode_surrogate(cohort: Cohort, written: str, labeled: Mask) -> Encoding:
    variables, key = cohort.variables, cohort.variables.key_of(written)
    cohort.refuse_if_labeled_only(key, "a surrogate")
    column, name = cohort.column(written), variables.name(key)
    if column.kind == "number":
        encoding = encode_number(key, name, np.where(np.isinf(column.values), np.nan, column.values))
    elif column.kind == "category" and np.count_nonzero(level_counts(column)) <= MAX_SURROGATE_LEVELS:
        named = with_private_levels_unnamed(column, cohort)
        encoding = encode_category(key, name, named, reference_level(cohort, key, column), variables.study.min_count)
    else:
        rule = f"a surrogate must be a number, or a category with at most {MAX_SURROGATE_LEVELS} levels"
        variables.refuse(name, rule, "Compute a number from it under `derived`, or merge levels with `replace`.")
        raise Unusable
    if is_for_labeled_only(~np.isnan(column.values), labeled):
        variables.refuse(name, "the surrogate is recorded for labeled patients only", "Export it for all patients.")
    elif not encoding.features:
        variables.refuse(name, "the surrogate does not vary in the cohort", "Check the column, or remove it.")
    return encoding


def read_sampling(cohort: Cohort, labeled: Mask, exposures: list[Floats]) -> tuple[Review, Sampling | None]:
    """For the report, and for every member of the cohort."""
    variables, stated = cohort.variables, cohort.variables.study.sampling
    if follow_up_of(cohort) and not labeled.all():
        sampling = follow_up_sampling(cohort, labeled, exposures)
        return Review(kind="follow-up", effective_labels=_effective_labels(sampling, labeled)), sampling
    if stated == "queue":
        sampling = queue_sampling(cohort, labeled)
        return Review(kind="queue", effective_labels=_effective_labels(sampling, labeled)), sampling
    if not isinstance(stated, UnequalSampling):
        return Review(), None
    keys = [variables.key_of(name) for name in stated.columns]
    for key in keys:
        cohort.refuse_if_labeled_only(key, "the chance of being labeled")
    strata: list[Stratum] = []
    if stated.strata:
        sampling, strata = _stratified(cohort, keys, labeled)
    else:
        sampling = _from_probabilities(cohort, keys[0], labeled)
    review = Review(
        kind="strata" if stated.strata else "probability",
        columns=[variables.name(key) for key in keys],
        strata=strata,
        effective_labels=_effective_labels(sampling, labeled),
    )
    return review, sampling


def _effective_labels(sampling: Sampling, labeled: Mask) -> int | None:
    return round(sampling.take(labeled).effective_labels) if labeled.any() else None


def _stratified(cohort: Cohort, keys: list[str], labeled: Mask) -> tuple[Sampling, list[Stratum]]:
    variables, columns = cohort.variables, [as_levels(cohort.column(key)) for key in keys]
    codes, first = np.zeros(len(labeled), np.intp), np.zeros(1, np.intp)
    for key, column in zip(keys, columns, strict=True):
        _, first, codes = np.unique(codes * (len(column.levels) + 1) + _codes(column), True, True)
        if column.kind != "category" or len(first) > MAX_STRATA:
            rule = f"strata need columns with few values, and at most {MAX_STRATA:,} combinations of them"
            variables.refuse(variables.name(key), rule, "Group its values under `derived`, as in score > 0.5.")
            raise Unusable
    sampling = Sampling.stratified(codes, labeled)
    if labeled.any() and (thin := sampling.in_thin_strata()).any():
        rule = f"patients in a stratum with fewer than {MIN_STRATUM_LABELS} labels"
        remedy = "Review more of them, merge the stratum with a similar one, or leave them out with `cohort`."
        if cohort.is_settled:
            variables.report(keys[0], cohort.members[thin], rule, remedy)
        raise Unusable

    def name_of(row: int) -> str:
        levels = (["(missing)", *column.levels][_codes(column)[row]] for column in named)
        return ", ".join(f"{variables.name(key)} = {level}" for key, level in zip(keys, levels, strict=True))

    named = [
        Column("category", column.values[first], with_private_levels_unnamed(column, cohort).levels)
        for column in columns
    ]
    sizes, labels = np.bincount(codes), np.bincount(codes[labeled], minlength=len(first))
    return sampling, [
        Stratum(
            name=name_of(code) if size >= variables.study.min_count else "(rare)", patients=size, labeled=labels[code]
        )
        for code, size in enumerate(sizes)
    ]


def _codes(column: Column) -> Ints:
    """A missing value is a level too, the first."""
    return np.nan_to_num(column.values + 1).astype(np.intp) if column.kind == "category" else np.zeros(1, np.intp)


def _from_probabilities(cohort: Cohort, key: str, labeled: Mask) -> Sampling:
    variables, column = cohort.variables, cohort.column(key)
    outside = ~((column.values > 0) & (column.values <= 1)) | (column.kind != "number")
    if outside.any():
        remedy = (
            "Give every patient's chance of being reviewed, not a weight or a percentage. "
            "Leave patients who had no chance out with `cohort`."
        )
        if cohort.is_settled:
            variables.report(key, cohort.members[outside], "probabilities that are not above 0 and at most 1", remedy)
        raise Unusable
    if labeled.all() and (column.values < 1).any():
        rule = "every patient has a label, though some probabilities are below 1"
        variables.refuse(variables.name(key), rule, "Add the patients who were not reviewed.")
    return Sampling(column.values)
