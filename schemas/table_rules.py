"""The rules that columns must meet, as pandera schemas. Only positions of failing rows leave here."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pandera.pandas as pandera
from numpy.typing import NDArray
from pandera.config import ValidationDepth, config_context

from schemas.names import fold
from schemas.study.variables import ColumnRule

# Squares of anything larger overflow when summed.
LARGEST_NUMBER = 1e100


@dataclass(frozen=True)
class Rule:
    check: pandera.Check
    broken: str
    remedy: str


def required(broken: str, remedy: str) -> Rule:
    """Make the rule that no value is missing."""
    return Rule(pandera.Check(lambda column: column.notna(), ignore_na=False), broken, remedy)


def unique(broken: str, remedy: str) -> Rule:
    """Make the rule that no value occurs twice. Missing values may."""
    check = pandera.Check(lambda column: column.isna() | ~column.duplicated(keep=False), ignore_na=False)
    return Rule(check, broken, remedy)


def value_rules(rule: ColumnRule, levels: list[str] | None = None) -> list[Rule]:
    """Make the user's rules for a column of numbers, or of codes into `levels`."""
    remedy = "Correct them, list their codes under `missing`, or leave the patients out with `cohort`."
    rules = []
    if levels is None:
        finite = pandera.Check(lambda column: ~(np.abs(column) > LARGEST_NUMBER), ignore_na=False)
        rules.append(Rule(finite, "infinite or undefined values", remedy))
    if rule.min is not None:
        rules.append(Rule(pandera.Check.ge(rule.min), f"values below the minimum of {rule.min:g}", remedy))
    if rule.max is not None:
        rules.append(Rule(pandera.Check.le(rule.max), f"values above the maximum of {rule.max:g}", remedy))
    if rule.allowed is not None:
        allowed = pandera.Check.isin(_allowed_values(rule.allowed, levels))
        rules.append(Rule(allowed, "values that are not among those `allowed`", remedy))
    return rules


def _allowed_values(allowed: list[str], levels: list[str] | None) -> list[float]:
    folded = {fold(value) for value in allowed}
    if levels is not None:
        return [float(code) for code, level in enumerate(levels) if fold(level) in folded]
    numbers = pd.to_numeric(pd.Series([YES_NO.get(value, value) for value in folded]), errors="coerce")
    return list(numbers.dropna().astype(float))


YES_NO = {
    **dict.fromkeys(["yes", "y", "true", "t"], "1"),
    **dict.fromkeys(["no", "n", "false", "f"], "0"),
}


def violations(values: NDArray[np.generic] | pd.Series, rules: list[Rule]) -> list[tuple[Rule, NDArray[np.intp]]]:
    """Return each broken rule, with the positions that break it."""
    schema = pandera.SeriesSchema(checks=[rule.check for rule in rules], nullable=True)
    try:
        # An environment variable could otherwise turn validation off.
        with config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
            schema.validate(pd.Series(values, copy=False), lazy=True, inplace=True)
    except pandera.errors.SchemaErrors as failure:
        return [
            (rules[error.check_index], np.sort(error.failure_cases["index"].to_numpy(dtype=np.intp)))
            for error in failure.schema_errors
        ]
    return []
