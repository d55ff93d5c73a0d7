"""PostgreSQL through COPY, which is several times as fast as fetching rows."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import sqlalchemy as sa

from schemas.study.sources import Source
from tasks.sources.databases.database import Database, what_is_read

# The server then spells values as they are parsed below, whatever its own settings.
SESSION = (
    "SET LOCAL TimeZone = 'UTC'; SET LOCAL DateStyle = 'ISO'; SET LOCAL extra_float_digits = 3; "
    "SET LOCAL client_encoding = 'UTF8'"
)
# By the server's numbers for its types. Any other is read as text.
_PARSED = {16: pa.bool_(), 20: pa.int64(), 21: pa.int64(), 23: pa.int64(), 700: pa.float32(), 701: pa.float64()}
_DATES = {1082: pa.date32(), 1114: pa.timestamp("us"), 1184: pa.timestamp("us", "UTC")}
_NUMERIC = 1700
_BLOCK_BYTES = 1 << 24


class Postgres(Database):
    def rows(self, source: Source, statement: sa.Select[Any], scratch: Path) -> Iterator[list[pa.Array]]:
        """Copy the statement's result to a scratch file, and yield it as blocks of typed columns."""
        # The driver would make one % of the two that SQLAlchemy writes, but does not for COPY.
        query = str(statement.compile(self._connection)).replace("%%", "%")
        spool = scratch / "copy"
        with self._plainly(what_is_read(source)), spool.open("wb", buffering=1 << 20) as file:
            cursor: Any = self._connection.connection.cursor()
            cursor.execute(f"{query} LIMIT 0")
            types = [column.type_code for column in cursor.description]
            cursor.copy_expert(f"COPY ({query}) TO STDOUT (FORMAT csv)", file)
        if spool.stat().st_size:
            for batch in _parsed(spool, types):
                yield [_typed(cells, kind) for cells, kind in zip(batch.columns, types, strict=True)]
        spool.unlink()


def _parsed(spool: Path, types: list[int]) -> Iterator[pa.RecordBatch]:
    names = {str(position): _PARSED.get(kind, pa.string()) for position, kind in enumerate(types)}
    return pyarrow.csv.open_csv(
        pa.OSFile(str(spool)),
        pyarrow.csv.ReadOptions(column_names=list(names), block_size=_BLOCK_BYTES, use_threads=False),
        pyarrow.csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            column_types=names,
            null_values=[""],
            true_values=["t"],
            false_values=["f"],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )


def _typed(cells: pa.Array, kind: int) -> pa.Array:
    if kind == _NUMERIC:
        # Its digits stay, however many. A whole number is spelled as one, as for a decimal in Parquet.
        return pc.replace_substring_regex(cells, r"\.0+$", "")
    if kind not in _DATES:
        return cells
    try:
        return cells.cast(_DATES[kind])
    except pa.ArrowInvalid:
        # Beyond the years that ISO dates have.
        time = {1082: "", 1114: " 00:00", 1184: " 00:00Z"}[kind]
        cells = pc.replace_substring_regex(cells, r"^(-infinity|.* BC)$", f"0001-01-01{time}")
        return pc.replace_substring_regex(cells, r"^(infinity|\d{5}.*)$", f"9999-12-31{time}").cast(_DATES[kind])
