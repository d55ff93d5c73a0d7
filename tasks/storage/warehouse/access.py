"""Creates, checks and opens a home's warehouse."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tasks.storage.home import Home
from tasks.storage.warehouse.connection import Connection, connected, transaction
from tasks.storage.warehouse.formats import migrate, newest_format, stored_format


def open_home(path: str | Path | None = None) -> Home:
    """Open the home at `path`, or the default one, and create or migrate it as need be."""
    home = Home.at(path)
    found = None
    if home.warehouse.exists():
        # First, and read-only, so that a newer home is refused before anything in it changes.
        with connected(home.warehouse, read_only=True) as connection:
            found = stored_format(connection, home.warehouse)
    home.create()
    if found is None:
        _create_warehouse(home)
    elif found < newest_format():
        with connected(home.warehouse, read_only=False) as connection:
            migrate(connection, stored_format(connection, home.warehouse))
    return home


@contextmanager
def reading(home: Home) -> Iterator[Connection]:
    """Yield a read-only connection. It keeps writers out, so fetch and leave."""
    with connected(home.warehouse, read_only=True) as connection:
        stored_format(connection, home.warehouse)
        yield connection


@contextmanager
def writing(home: Home) -> Iterator[Connection]:
    """Yield a connection in one transaction, committed on leaving. It keeps everyone else out, so compute first."""
    with exclusive(home) as connection, transaction(connection):
        yield connection


@contextmanager
def exclusive(home: Home) -> Iterator[Connection]:
    """Take the write lock with no transaction begun, for work that must follow the commit under the same lock."""
    with connected(home.warehouse, read_only=False) as connection:
        stored_format(connection, home.warehouse)
        yield connection


def _create_warehouse(home: Home) -> None:
    """Build the file aside and move it into place, so that a crash or a full disk leaves no half-made one."""
    from filelock import FileLock

    draft = home.root / "warehouse.draft"
    with FileLock(home.root / "warehouse.lock", mode=0o600):
        if home.warehouse.exists():
            return
        for leftover in home.root.glob(f"{draft.name}*"):
            leftover.unlink()
        with connected(draft, read_only=False) as connection:
            migrate(connection, 0)
            connection.execute("CHECKPOINT")
        draft.chmod(0o600)
        draft.replace(home.warehouse)
