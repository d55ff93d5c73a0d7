"""What must hold of results before they are stored. A broken rule is a fault in sslr, not in the input."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pandera.pandas as pa
from pandera.config import ValidationDepth, config_context

from schemas.analysis import ResultRow

_NUMBERS = (
    "estimate",
    "std_error",
    "ci_low",
    "ci_high",
    "standardised_estimate",
    "standardised_ci_low",
    "standardised_ci_high",
    "simultaneous_ci_low",
    "simultaneous_ci_high",
)
_P_VALUES = ("p_value", "p_holm", "p_bh")
_ROUNDING = 1e-6


def broken_rules(rows: Sequence[ResultRow], level: float) -> list[str]:
    """List each rule that some row breaks; none when the results are sound."""
    table = pd.DataFrame([row.model_dump() for row in rows], columns=list(ResultRow.model_fields))
    table = table.astype(dict.fromkeys((*_NUMBERS, *_P_VALUES), float))
    # pandas cannot tell NaN from None, and only None may stand for "not given".
    table["has_nan"] = [any(value != value for value in dict(row).values()) for row in rows]
    table["key"] = [repr((row.requested, row.question)) for row in rows]
    try:
        # Forced on, because an environment variable can turn pandera off in silence.
        with config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
            _schema(level).validate(table, lazy=True)
    except pa.errors.SchemaErrors as errors:
        return sorted({str(check) for check in errors.failure_cases["check"]})
    return []


def _schema(level: float) -> pa.DataFrameSchema:
    finite = pa.Check(np.isfinite, error="numbers are finite")
    probability = pa.Check.in_range(0, 1, error="p-values lie between 0 and 1")
    rules = {
        "there is a result": lambda table: len(table) > 0,
        "no number is NaN": lambda table: ~table["has_nan"].astype(bool),
        "each estimator appears once": lambda table: ~table["key"].duplicated(),
        "a failure has no numbers, and any other result has": _numbers_or_error,
        "standard errors are positive": lambda table: ~(table["std_error"] <= 0),
        "intervals hold their estimates": _intervals_hold_estimates,
        "intervals agree with p-values": lambda table: _agrees_with_p_value(table, 1 - level),
        "adjustment never lowers a p-value": lambda table: (
            ~(table[["p_holm", "p_bh"]].min(axis=1) < table["p_value"] * (1 - _ROUNDING))
        ),
    }
    return pa.DataFrameSchema(
        {name: pa.Column(float, finite, nullable=True) for name in _NUMBERS}
        | {name: pa.Column(float, probability, nullable=True) for name in _P_VALUES},
        checks=[pa.Check(rule, error=text, ignore_na=False) for text, rule in rules.items()],
    )


def _numbers_or_error(table: pd.DataFrame) -> pd.Series:
    return table["error"].notna() != table[["estimate", "p_value"]].notna().any(axis=1)


def _intervals_hold_estimates(table: pd.DataFrame) -> pd.Series:
    sound = pd.Series(True, index=table.index)
    centres = {"": "estimate", "simultaneous_": "estimate", "standardised_": "standardised_estimate"}
    for prefix, centre in centres.items():
        low, high = table[f"{prefix}ci_low"], table[f"{prefix}ci_high"]
        sound &= (low.isna() & high.isna()) | ((low <= table[centre]) & (table[centre] <= high))
    return sound


def _agrees_with_p_value(table: pd.DataFrame, alpha: float) -> pd.Series:
    excludes_zero = (table["ci_low"] > 0) | (table["ci_high"] < 0)
    clear = table["ci_low"].notna() & ((table["p_value"] - alpha).abs() > _ROUNDING)
    return ~clear | (excludes_zero == (table["p_value"] < alpha))
