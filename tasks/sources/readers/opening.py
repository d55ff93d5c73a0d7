"""Opens the files of a source with the reader for their format."""

import importlib
from pathlib import Path

from schemas.findings import Findings
from schemas.names import shown_path
from schemas.notices import listed
from schemas.study.sources import Source
from tasks.sources.readers.files import files_at
from tasks.sources.readers.formats import Format, format_of
from tasks.sources.readers.part import Part, Request
from tasks.sources.readers.partitions import with_partitions

_READERS: dict[Format, str] = {
    "text": "delimited.DelimitedPart",
    "parquet": "parquet.ParquetPart",
    "arrow": "arrow.ArrowPart",
    "excel": "excel.ExcelPart",
    "duckdb": "duckdb_table.DuckDBPart",
    "sas": "statistical.StatisticalPart",
    "xport": "statistical.StatisticalPart",
    "stata": "statistical.StatisticalPart",
    "spss": "statistical.StatisticalPart",
}


def open_parts(source: Source, expected: frozenset[str], scratch: Path, findings: Findings) -> list[Part]:
    listing = files_at(source.path)
    if listing.skipped:
        folder, skipped = shown_path(listing.root.name), dict.fromkeys(map(listing.label, listing.skipped))
        findings.warn(
            "skipped-files",
            folder,
            f"In {folder}, {listed(skipped, 20)} {'were' if len(skipped) > 1 else 'was'} not read. Rename or convert "
            "what belongs to the table, or choose its files with a glob.",
        )
    return [
        open_part(Request(file, listing.root, source.table or listing.label(file), source, expected, scratch, findings))
        for file in listing.files
    ]


def open_part(request: Request) -> Part:
    module, reader = _READERS[format_of(request.path)].split(".")
    return with_partitions(getattr(importlib.import_module(f"{__package__}.{module}"), reader)(request))
