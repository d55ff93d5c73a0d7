"""A report's tables as CSV that a spreadsheet opens safely."""

import csv
import io
import json
from collections.abc import Sequence
from typing import Any, get_args

from schemas.report import Report

_FORMULA_STARTS = ("=", "+", "-", "@")
# The columns that stand before the question's. Scripts may read a table by position, so the order is kept, and
# `outcome` comes last.
_FIRST_COLUMNS = {
    "results": ["estimator", "requested"],
    "labeled_only": ["estimator", "requested"],
    "diagnostics": ["name"],
    "masking": ["estimator"],
    "agreement": ["surrogate"],
}


def as_csv(reports: Sequence[Report], table: str) -> str:
    """Write one table of these reports as CSV. `table` is a field that holds a list of rows, such as `results`."""
    [row_type] = get_args(Report.model_fields[table].annotation)
    columns = list(dict.fromkeys([*_FIRST_COLUMNS.get(table, []), *row_type.model_fields]))
    columns.sort(key=lambda column: column == "outcome")
    output = io.StringIO()
    writer = csv.writer(output)
    writer.writerow(["study", "version", *columns])
    for report in reports:
        for row in getattr(report, table):
            values = [report.study, report.version, *(getattr(row, column) for column in columns)]
            writer.writerow(map(spreadsheet_cell, values))
    return output.getvalue()


def spreadsheet_cell(value: Any) -> Any:
    """Write a value so that a spreadsheet cannot take it for a formula."""
    if isinstance(value, list | dict):
        # As JSON, whose opening bracket also keeps the names inside from being read as a formula.
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r")):
        return f"'{value}"
    return value
