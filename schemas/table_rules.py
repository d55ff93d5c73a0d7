"""The rules that columns must meet, as pandera schemas. Only positions of failing rows leave here."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pandera.pandas as pandera
from numpy.typing import NDArray
from pandera.config import ValidationDepth, config_context

from schemas.names import fold
from schemas.study.variables import ColumnRule

# Squares of anything larger overflow when summed.
LARGEST_NUMBER = 1e100
_FOR_PATIENTS = "Correct them, list their codes under `missing`, or leave the patients out with `cohort`."


@dataclass(frozen=True)
class Rule:
    check: pandera.Check
    broken: str
    remedy: str


def required(broken: str, remedy: str) -> Rule:
    """Make the rule that no value is missing."""
    return Rule(pandera.Check(lambda column: column.notna(), ignore_na=False), broken, remedy)


def flag(broken: str, remedy: str) -> Rule:
    """Make the rule that a column of marks, which the parsers set on faulty cells, has none."""
    return Rule(pandera.Check(_has_no_mark, ignore_na=False), broken, remedy)


def one_of(allowed: Iterable[Any], broken: str, remedy: str) -> Rule:
    """Make the rule that each value is missing or among these."""
    return Rule(pandera.Check.isin(allowed), broken, remedy)


def key_required(broken: str, remedy: str) -> Rule:
    """Make the rule that no key is 0, which is that of a missing id."""
    return Rule(pandera.Check.ne(0), broken, remedy)


def distinct_keys(broken: str, remedy: str) -> Rule:
    """Make the rule that no key but 0 occurs twice."""
    return Rule(pandera.Check(_has_no_repeat, ignore_na=False), broken, remedy)


def value_rules(rule: ColumnRule, levels: list[str] | None = None, remedy: str = _FOR_PATIENTS) -> list[Rule]:
    """Make the user's rules for a column of numbers, or of codes into `levels`."""
    rules = []
    if levels is None:
        rules.append(Rule(pandera.Check(_is_moderate, ignore_na=False), "infinite or undefined values", remedy))
    if rule.min is not None:
        rules.append(Rule(pandera.Check.ge(rule.min), f"values below the minimum of {rule.min:g}", remedy))
    if rule.max is not None:
        rules.append(Rule(pandera.Check.le(rule.max), f"values above the maximum of {rule.max:g}", remedy))
    if rule.allowed is not None:
        rules.append(one_of(_allowed_values(rule.allowed, levels), "values that are not among those `allowed`", remedy))
    return rules


# These checks run on every cell of the records. Pandera is slow to find nothing in a verdict for each row, so
# they give one only if some row fails.


def _has_no_mark(marks: pd.Series) -> "bool | pd.Series":
    return ~marks if marks.to_numpy().any() else True


def _has_no_repeat(keys: pd.Series) -> "bool | pd.Series":
    ordered = np.sort(keys.to_numpy())
    if (ordered[1:] != ordered[:-1]).all():
        return True
    return (keys == 0) | ~keys.duplicated(keep=False)


def _is_moderate(column: pd.Series) -> "bool | pd.Series":
    values = column.to_numpy()
    if values.min(initial=0) >= -LARGEST_NUMBER and values.max(initial=0) <= LARGEST_NUMBER:
        return True
    is_extreme = (values > LARGEST_NUMBER) | (values < -LARGEST_NUMBER)
    return pd.Series(~is_extreme, column.index) if is_extreme.any() else True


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


class TableSchema:
    """The pandera schema of a table's converted columns. Each partition is held against it."""

    def __init__(self, table: str, rules: Mapping[str, list[Rule]]) -> None:
        self._rules = {name: own for name, own in rules.items() if own}
        columns = {
            name: pandera.Column(checks=[rule.check for rule in own], nullable=True, required=False)
            for name, own in self._rules.items()
        }
        self.pandera = pandera.DataFrameSchema(columns, name=table)

    def violations(self, partition: Mapping[str, NDArray[Any]]) -> list[tuple[str, Rule, NDArray[np.intp]]]:
        """Return the column of each broken rule, the rule, and the positions that break it."""
        frame = pd.DataFrame({name: partition[name] for name in self._rules if name in partition}, copy=False)
        try:
            # An environment variable could otherwise turn validation off.
            with config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
                self.pandera.validate(frame, lazy=True, inplace=True)
        except pandera.errors.SchemaErrors as failure:
            errors = failure.schema_errors
        else:
            return []
        return [
            (
                error.schema.name,
                self._rules[error.schema.name][error.check_index],
                np.sort(error.failure_cases["index"].to_numpy(dtype=np.intp)),
            )
            for error in errors
        ]


def start_pandera() -> None:
    """Validate one row, on which pandera loads the rest of itself."""
    TableSchema("", {"mark": [flag("", "")]}).violations({"mark": np.zeros(1, bool)})
