"""Opens the files of a source with the reader for their format."""

import importlib
import os
import re
from pathlib import Path

from schemas.findings import Findings
from schemas.study.sources import Source
from tasks.sources.readers.files import Format, files_at, format_of
from tasks.sources.readers.part import Part, Request

_READERS: dict[Format, str] = {
    "text": "delimited.DelimitedPart",
    "parquet": "parquet.ParquetPart",
    "excel": "excel.ExcelPart",
    "duckdb": "duckdb_table.DuckDBPart",
    "sas": "statistical.StatisticalPart",
    "xport": "statistical.StatisticalPart",
    "stata": "statistical.StatisticalPart",
    "spss": "statistical.StatisticalPart",
}


def open_parts(source: Source, expected: frozenset[str], scratch: Path, findings: Findings) -> list[Part]:
    files = files_at(source.path)
    root = os.path.commonpath([file.parent for file in files])
    # The name of a partition's folder holds a value, which messages must not show.
    labels = [source.table or re.sub("=[^/]*/", "=.../", str(file.relative_to(root))) for file in files]
    return [
        open_part(Request(file, label, source, expected, scratch, findings))
        for file, label in zip(files, labels, strict=True)
    ]


def open_part(request: Request) -> Part:
    module, reader = _READERS[format_of(request.path)].split(".")
    return getattr(importlib.import_module(f"{__package__}.{module}"), reader)(request)
