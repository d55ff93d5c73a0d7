"""Reads the columns that a study does not use, only so that validation can ask whether they decided who is labeled."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa

from schemas.findings import Findings
from schemas.study.variables import ColumnRule
from sslr.diagnostics.dependence import MOST_LEVELS
from sslr.errors import InputError
from tasks.ingest.table import PatientTable
from tasks.sources.parsing.columns import Column

MAX_UNUSED = 1_000
_LENIENT = ColumnRule()


def unused_columns(table: PatientTable, keys: list[str]) -> Iterator[tuple[str, Column]]:
    """Yield those of these columns that can be read as numbers, dates or a few levels.

    The files are opened anew, so that no flaw in these columns can touch the others. Levels lose their names.
    """
    keys = keys[:MAX_UNUSED]
    if not keys:
        return
    ignored = Findings()
    parts = [header.part.again(ignored) for header in table.headers]
    again = PatientTable(table.name, parts, None, ignored)
    with suppress(InputError):
        again.load(keys)
    if not np.array_equal(again.origins, table.origins):
        return
    for key in keys:
        with suppress(InputError, pa.ArrowException):
            column = again.column(key, _LENIENT, needs_dates=True)
            if column and column.kind != "text" and len(column.levels) <= MOST_LEVELS:
                yield key, Column(column.kind, column.values)
