"""Gives codes and coded levels their names."""

from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from schemas.findings import Findings
from schemas.names import fold
from tasks.ingest.table import Header
from tasks.sources.catalog import Catalog, Vocabulary
from tasks.sources.parsing.text import as_text
from tasks.sources.readers.opening import open_parts
from tasks.storage.duckdb_session import Connection
from tasks.storage.records import Manifest

# Extracts often ship a concept table cut down to the clinical codes.
_OMOP_DEMOGRAPHICS = {
    "8507": "MALE",
    "8532": "FEMALE",
    "8515": "Asian",
    "8516": "Black or African American",
    "8527": "White",
    "38003563": "Hispanic or Latino",
    "38003564": "Not Hispanic or Latino",
}


def name_codes(catalog: Catalog, manifest: Manifest, connection: Connection, scratch: Path) -> None:
    coded = [column for key, column in manifest.columns.items() if key in catalog.coded]
    tables = [f"records.codes_{events.number}" for events in manifest.events.values()]
    wanted = {level for column in coded for level in column.levels}
    for table in tables:
        wanted |= {code for (code,) in connection.execute(f"SELECT lower(spelling) FROM {table}").fetchall()}
    names = _look_up(catalog.vocabulary, wanted, scratch) if catalog.vocabulary else {}
    for column in coded:
        named = [names.get(level) or _OMOP_DEMOGRAPHICS.get(level, level) for level in column.levels]
        column.levels = named if len(set(map(fold, named))) == len(named) else column.levels
    if names:
        connection.register("names", pa.table({"key": list(names), "name": list(names.values())}))
        for table in tables:
            connection.execute(
                f"UPDATE {table} codes SET name = names.name FROM names WHERE lower(spelling) = names.key"
            )


def _look_up(vocabulary: Vocabulary, wanted: set[str], scratch: Path) -> dict[str, str]:
    """Names only label the report, so flawed rows of the vocabulary are passed over."""
    columns = [vocabulary.code, vocabulary.name]
    keys = pa.array(wanted, pa.large_string())
    names: dict[str, str] = {}
    for part in open_parts(vocabulary.source, frozenset(columns), scratch, Findings()):
        positions = Header(part).positions
        if all(column in positions for column in columns):
            for batch in part.batches([positions[column] for column in columns]):
                codes, texts = pc.utf8_lower(as_text(batch.columns[0])), as_text(batch.columns[1])
                used = pc.is_in(codes, keys)
                names |= dict(zip(codes.filter(used).to_pylist(), texts.filter(used).to_pylist(), strict=True))
    return {code: name for code, name in names.items() if name}
