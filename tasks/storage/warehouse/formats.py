"""The warehouse's format version, and the migrations that lead up to it."""

from importlib.resources import files
from pathlib import Path

import duckdb

from sslr.errors import InputError
from tasks.storage.warehouse.connection import Connection, transaction


def _script(*names: str) -> str:
    return "\n".join((files(__package__) / name).read_text(encoding="utf-8") for name in names)


# Script n takes a warehouse from format n - 1 to format n. Add to the end; never edit a released one.
MIGRATIONS = (_script("report_tables.sql", "simulation_tables.sql"), _script("outcome_columns.sql"))


def newest_format() -> int:
    """Return the format that this release writes."""
    return len(MIGRATIONS)


def stored_format(connection: Connection, path: Path) -> int:
    """Read the file's format, and raise if this release does not know it."""
    try:
        [(found,)] = connection.execute("SELECT max(version) FROM warehouse_format").fetchall()
    except (duckdb.CatalogException, duckdb.BinderException):
        found = None
    if found is None:
        raise InputError(f"{path} is not a warehouse of sslr. Choose another --home.")
    if found > newest_format():
        raise InputError(
            f"{path} was written by a newer sslr (format {found}; this one reads up to {newest_format()}). "
            "It was left untouched. Upgrade sslr, or choose another --home."
        )
    return int(found)


def migrate(connection: Connection, start: int) -> None:
    """Bring the file from format `start` to the newest, wholly or not at all."""
    with transaction(connection):
        for script in MIGRATIONS[start:]:
            connection.execute(script)
        connection.execute("UPDATE warehouse_format SET version = ?", [newest_format()])
