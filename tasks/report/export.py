"""A report's tables as CSV that a spreadsheet opens safely."""

import csv
import io
import json
from collections.abc import Sequence
from typing import Any, get_args

from schemas.report import Report

_FORMULA_STARTS = ("=", "+", "-", "@")


def as_csv(reports: Sequence[Report], table: str) -> str:
    """`table` is a field of the report that holds a list of rows, such as `results`."""
    [row_type] = get_args(Report.model_fields[table].annotation)
    output = io.StringIO()
    writer = csv.writer(output)
    writer.writerow(["study", "version", *row_type.model_fields])
    for report in reports:
        for row in getattr(report, table):
            writer.writerow(map(spreadsheet_cell, (report.study, report.version, *dict(row).values())))
    return output.getvalue()


def spreadsheet_cell(value: Any) -> Any:
    if isinstance(value, list | dict):
        # As JSON, whose opening bracket also keeps the names inside from being read as a formula.
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r")):
        return f"'{value}"
    return value
