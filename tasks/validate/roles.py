"""Reads and encodes the variables to which the study gives a role: its outcome, exposures and surrogates."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from schemas.findings import Unusable
from schemas.layout import Feature, Variable
from schemas.limits import MAX_EXPOSURE_LEVELS
from schemas.names import did_you_mean, fold, is_misspelt
from schemas.roles import Role, StatedVariable
from schemas.table_rules import YES_NO
from sslr.arrays import Floats, Mask
from sslr.data.sampling import MAX_SURROGATE_LEVELS
from tasks.sources.parsing.columns import Column
from tasks.validate.leaks import is_for_labeled_only
from tasks.variables.cohort import Cohort
from tasks.variables.definitions import Definitions
from tasks.variables.encoding import POOLED, Encoding, encode_category, encode_number, level_counts


@dataclass
class Roles:
    """What could be read. Where a variable is left out, the findings have a problem."""

    labeled: Mask
    from_charts: list[Variable] = field(default_factory=list)
    chart_values: list[Floats] = field(default_factory=list)
    """One for each of `from_charts`."""
    outcome: Floats | None = None
    exposures: dict[str, Floats] = field(default_factory=dict)
    """By the name of each feature."""
    encodings: list[Encoding] = field(default_factory=list)
    """Of the variables that are known for everyone."""
    rare_levels: list[Encoding] = field(default_factory=list)
    """Controls that keep patients at an exposure's unnamed levels apart from the reference level."""


def read_roles(cohort: Cohort) -> Roles:
    """Read each stated variable as its role requires. The outcome comes first, and says who is labeled."""
    readers = {Role.OUTCOME: _add_outcome, Role.EXPOSURE: _add_exposure, Role.SURROGATE: _add_surrogate}
    roles = Roles(labeled=np.zeros(len(cohort), bool))
    for stated in cohort.study.variables:
        with suppress(Unusable):
            readers[stated.role](cohort, stated, roles)
    return roles


def awaits_review(definitions: Definitions, key: str) -> bool:
    """Tell whether a variable from the charts is in no table because no chart is reviewed yet, and is not misspelt."""
    study = definitions.study
    if key not in definitions.chart_keys or definitions.is_defined(key):
        return False
    if definitions.is_the_id(key) or definitions.catalog.labels:
        return False
    # A surrogate is often named like what it stands for.
    surrogates = {fold(variable.written) for variable in study.variables if variable.stands_for}
    return study.has_queue or not is_misspelt(key, {*definitions.stored, *definitions.derived} - surrogates)


def encode_levels(cohort: Cohort, key: str, variable: Variable, column: Column) -> Encoding:
    """Encode a category that is no exposure, without naming a level that could give a patient away."""
    reference = _reference_level(cohort, key, column)
    public = replace(column, levels=cohort.public_levels(column))
    return encode_category(key, variable, public, reference, cohort.study.min_count)


def _variable(definitions: Definitions, stated: StatedVariable) -> Variable:
    """Describe a stated variable as its file spells it, as yet without features."""

    def name_of(written: str) -> str:
        key = definitions.key_of(written)
        return definitions.name(key) if definitions.is_defined(key) else written

    return Variable(
        name=name_of(stated.written),
        role=stated.role,
        known_for=stated.known_for,
        stands_for=name_of(stated.stands_for) if stated.stands_for else None,
        unit=definitions.rule(definitions.key_of(stated.written)).unit,
    )


def _add_outcome(cohort: Cohort, stated: StatedVariable, roles: Roles) -> None:
    key, variable = cohort.definitions.key_of(stated.written), _variable(cohort.definitions, stated)
    if awaits_review(cohort.definitions, key):
        column = Column("number", np.full(len(cohort), np.nan))
    else:
        column = cohort.column(stated.written)
    labels = column.values[~np.isnan(column.values)]
    # The first charts of a queue may well all agree.
    must_vary = len(labels) and not cohort.records.manifests[-1].queue
    if column.kind != "number":
        cohort.refuse(key, "the outcome is not a number", "Write a formula that gives one.")
    elif must_vary and labels.min() == labels.max() and not cohort.findings.has_problem_in(key):
        cohort.refuse(key, "the outcome is the same for all labeled patients", "Check the column.")
    feature = Feature(name=variable.name, binary=bool(np.isin(labels, (0, 1)).all()))
    roles.from_charts.append(variable.model_copy(update={"features": [feature]}))
    roles.chart_values.append(column.values)
    roles.outcome = column.values
    roles.labeled = ~np.isnan(column.values)


def _add_exposure(cohort: Cohort, stated: StatedVariable, roles: Roles) -> None:
    key, variable = cohort.definitions.key_of(stated.written), _variable(cohort.definitions, stated)
    cohort.require_known_for_everyone(key, stated.role.noun)
    column = cohort.column(stated.written)
    cohort.require_values(key, column.values, "exposure")
    if column.kind == "number":
        encoding = encode_number(key, variable, _without_infinities(column.values))
        roles.exposures[variable.name] = column.values
    elif column.kind == "category":
        encoding, rare = _encode_exposure_levels(cohort, key, variable, column)
        roles.rare_levels += rare
        for feature, (code,) in zip(encoding.features, encoding.dummies, strict=True):
            roles.exposures[feature.name] = (column.values == code).astype(float)
    else:
        cohort.refuse(key, f"an exposure cannot be of type {column.kind}", "Use numbers or a few categories.")
        raise Unusable
    if encoding.mean is None and not encoding.dummies:
        cohort.refuse(key, "the exposure does not vary in the cohort", "Check the column and `cohort`.")
    roles.encodings.append(encoding)


def _encode_exposure_levels(
    cohort: Cohort, key: str, variable: Variable, column: Column
) -> tuple[Encoding, list[Encoding]]:
    """Encode the levels that get an estimate, and then as a control those that are too rare for one."""
    if np.count_nonzero(level_counts(column)) > MAX_EXPOSURE_LEVELS:
        rule = f"a categorical exposure may have at most {MAX_EXPOSURE_LEVELS} levels"
        cohort.refuse(key, rule, "Merge levels with `replace`, or set `type: number`.")
        raise Unusable
    reference = _reference_level(cohort, key, column)
    whole = encode_category(key, variable, column, reference, cohort.study.min_count)
    named = [feature for feature in whole.features if feature.level is not None]
    described = {"features": named, "reference": column.levels[reference] if named else None, "unit": None}
    exposure = Encoding(key=key, variable=variable.model_copy(update=described), dummies=whole.dummies[: len(named)])
    if len(named) == len(whole.dummies):
        return exposure, []
    reason = f"levels with fewer than `min_count` patients get no estimate, and share the control {POOLED}"
    cohort.findings.drop_column(cohort.definitions.table(key), variable.name, reason)
    pooled = Variable(name=variable.name, role=Role.CONTROL, features=[whole.features[len(named)]])
    return exposure, [Encoding(key=key, variable=pooled, dummies=whole.dummies[-1:])]


def _add_surrogate(cohort: Cohort, stated: StatedVariable, roles: Roles) -> None:
    key, variable = cohort.definitions.key_of(stated.written), _variable(cohort.definitions, stated)
    cohort.require_known_for_everyone(key, stated.role.noun)
    column = cohort.column(stated.written)
    if column.kind == "number":
        encoding = encode_number(key, variable, _without_infinities(column.values))
    elif column.kind == "category" and np.count_nonzero(level_counts(column)) <= MAX_SURROGATE_LEVELS:
        encoding = encode_levels(cohort, key, variable, column)
    else:
        rule = f"a surrogate must be a number, or a category with at most {MAX_SURROGATE_LEVELS} levels"
        cohort.refuse(key, rule, "Compute a number from it under `derived`, or merge levels with `replace`.")
        raise Unusable
    if is_for_labeled_only(~np.isnan(column.values), roles.labeled):
        cohort.refuse(key, "the surrogate is recorded for labeled patients only", "Export it for all patients.")
    elif not encoding.features:
        cohort.refuse(key, "the surrogate does not vary in the cohort", "Check the column, or remove it.")
    roles.encodings.append(encoding)


def _without_infinities(values: Floats) -> Floats:
    """Make them missing, so that the checks can go on. They are a problem already."""
    return np.where(np.isinf(values), np.nan, values)


def _reference_level(cohort: Cohort, key: str, column: Column) -> int:
    """Find the level that the study names, or else the most common."""
    counts, wanted = level_counts(column), cohort.definitions.rule(key).reference
    if wanted is None:
        return int(counts.argmax()) if len(counts) else 0
    common = {
        column.comparable(level): code
        for code, level in enumerate(column.levels)
        if counts[code] >= cohort.study.min_count
    }
    for spelling in (column.comparable(wanted), YES_NO.get(fold(wanted))):
        if spelling in common:
            return common[spelling]
    hint = did_you_mean(wanted, [column.levels[code] for code in common.values()])
    rule = f"the reference level {wanted!r} is absent from the cohort, or too rare"
    cohort.refuse(key, rule, hint or "Choose another `reference`.")
    raise Unusable
