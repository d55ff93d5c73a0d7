"""DuckDB connections that stay offline and within a fixed amount of memory."""

import uuid
from pathlib import Path
from typing import Any

import duckdb

Connection = duckdb.DuckDBPyConnection
MEMORY_LIMIT = "600MB"
THREADS = 2


def connect(scratch: Path | None, **attached: Path) -> Connection:
    """Open an in-memory database that spills to `scratch`, with other databases attached for reading."""
    connection = duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "memory_limit": MEMORY_LIMIT,
            "threads": THREADS,
            "temp_directory": str(scratch / f"spill-{uuid.uuid4().hex}") if scratch else "",
        }
    )
    connection.execute("SET enable_progress_bar = false; SET TimeZone = 'UTC'")
    for alias, path in attached.items():
        connection.execute(f"ATTACH {literal(str(path))} AS {alias} (TYPE duckdb, READ_ONLY)")
    return connection


def fetch(connection: Connection, query: str, parameters: object = None) -> Any:
    """Run a query, and return its result as an Arrow table."""
    return connection.sql(query, params=parameters).to_arrow_table()


def literal(text: str) -> str:
    """Quote text as an SQL string."""
    return "'" + text.replace("'", "''") + "'"


def identifier(name: str) -> str:
    """Quote a name for SQL."""
    return '"' + name.replace('"', '""') + '"'
