"""Turns results into the report's rows."""

import math
from collections.abc import Sequence

from schemas.analysis import ResultRow
from sslr.inference.multiplicity import benjamini_hochberg, holm, simultaneous_level
from sslr.inference.result import Result
from tasks.estimate.jobs import Failure
from tasks.estimate.questions import Question


def result_row(question: Question, requested: str, result: Result | Failure, level: float) -> ResultRow:
    """Write one estimator's result, or its failure, as a row."""
    row = ResultRow(**dict(question.key), estimator=requested, requested=requested, adjusted_for=question.adjusted_for)
    if isinstance(result, Failure):
        return row.model_copy(update={"error": result.message})
    found = {
        "estimator": result.method,
        "estimate": result.estimate,
        "std_error": result.std_error,
        "p_value": result.p_value,
        "degrees_of_freedom": result.degrees_of_freedom if math.isfinite(result.degrees_of_freedom) else None,
        "standardised_estimate": result.standardised_estimate,
        "splits": result.splits,
        "converged": result.converged,
        "tuning": result.tuning,
        "warnings": result.warnings,
    }
    interval = result.conf_int(level)
    if interval is not None:
        found["ci_low"], found["ci_high"] = interval
        found["standardised_ci_low"], found["standardised_ci_high"] = (
            edge * result.standardised_scale for edge in interval
        )
    return row.model_copy(update=found)


def result_rows(found: Sequence[tuple[Question, str, Result | Failure]], level: float) -> list[ResultRow]:
    """Write all results as rows, adjusted for multiplicity.

    Each estimator's questions, over all outcomes, are one family. A failed member still counts as a test.
    """
    rows = [result_row(*each, level) for each in found]
    adjusted = list(rows)
    for requested in {row.requested for row in rows}:
        family = [position for position, row in enumerate(rows) if row.requested == requested]
        if len(family) < 2:
            continue
        p_values = [_p_value_or_one(rows[position]) for position in family]
        for position, by_holm, by_bh in zip(family, holm(p_values), benjamini_hochberg(p_values), strict=True):
            row = rows[position]
            update = {} if row.p_value is None else {"p_holm": float(by_holm), "p_bh": float(by_bh)}
            result = found[position][2]
            if isinstance(result, Result) and (interval := result.conf_int(simultaneous_level(level, len(family)))):
                update["simultaneous_ci_low"], update["simultaneous_ci_high"] = interval
            adjusted[position] = row.model_copy(update=update)
    return adjusted


def _p_value_or_one(row: ResultRow) -> float:
    return 1.0 if row.p_value is None else row.p_value
