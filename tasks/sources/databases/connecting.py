"""Opens a database for reading only, in one transaction that sees no later change."""

import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from schemas.study.databases import database_name
from schemas.study.sources import Source
from sslr.errors import InputError
from tasks.sources.databases.database import Database
from tasks.sources.databases.errors import plainly
from tasks.sources.databases.postgres import SESSION, Postgres

# The statements that begin a snapshot, and the level of isolation that it needs.
_SNAPSHOTS: dict[str, tuple[list[str], str | None]] = {
    "postgresql": (["SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY", SESSION], None),
    "sqlite": (["PRAGMA query_only = 1", "BEGIN"], None),
    "mysql": (["START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY"], "REPEATABLE READ"),
    "mariadb": (["START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY"], "REPEATABLE READ"),
    "oracle": (["SET TRANSACTION READ ONLY"], None),
    "mssql": ([], "SNAPSHOT"),
}
# So that a server that has gone silent ends the wait.
_POSTGRES_DEFAULTS = {"connect_timeout": "30", "keepalives_idle": "30", "application_name": "sslr"}


@contextmanager
def connected(source: Source) -> Iterator[Database]:
    """Open the source's database in a read-only transaction, which is rolled back on leaving."""
    assert source.database
    name = database_name(source.database)
    url = _url_of(source)
    statements, isolation = _SNAPSHOTS.get(url.get_backend_name(), ([], None))
    engine = _engine(url, name, {"isolation_level": isolation} if isolation else {})
    with plainly(name, None):
        connection = engine.connect()
    try:
        with plainly(name, None):
            for statement in statements:
                connection.exec_driver_sql(statement)
        reader = Postgres if engine.driver == "psycopg2" else Database
        yield reader(connection, name)
    finally:
        # Closing rolls back, which a lost connection cannot.
        with suppress(sa.exc.SQLAlchemyError):
            connection.close()


def _url_of(source: Source) -> sa.URL:
    assert source.database
    url = sa.make_url(source.database.get_secret_value())
    placeholder = re.fullmatch(r"\$\{(\w+)\}", url.password or "")
    variable = source.password_env
    if placeholder and not variable:
        variable = placeholder[1]
    if variable:
        if variable not in os.environ:
            # The name is shown only if it looks like one: it may be a password in the wrong place.
            shown = variable if re.fullmatch(r"[A-Z_]+\d?", variable) else "under `password_env`"
            raise InputError(f"The environment variable {shown} is not set. Put the database's password in it.")
        return url.set(password=os.environ[variable])
    return url.set(password=_from_block(source.password_block)) if source.password_block else url


def _from_block(name: str) -> str:
    from prefect.blocks.system import Secret
    from prefect.settings import get_current_settings

    if not get_current_settings().api.url:
        raise InputError("`password_block` needs a Prefect server. Set PREFECT_API_URL, or use `password_env`.")
    with suppress(ValueError):
        block: Any = Secret.load(name)
        return str(block.get())
    raise InputError("Prefect's server has no Secret block of the name under `password_block`. Create it there.")


def _engine(url: sa.URL, name: str, options: dict[str, Any]) -> sa.Engine:
    options |= {"poolclass": sa.NullPool, "hide_parameters": True}
    if url.get_backend_name() == "sqlite":
        if not (path := Path(url.database or "")).is_file():
            raise InputError(f"There is no file {path}. Paths are relative to the study file.")
        return sa.create_engine(
            "sqlite://", creator=lambda: sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True), **options
        )
    is_postgres = url.get_backend_name() == "postgresql"
    fastest = url.set(drivername="postgresql+psycopg2", query=_POSTGRES_DEFAULTS | dict(url.query))
    attempts = [fastest, url] if is_postgres else [url]
    for attempt in attempts:
        with suppress(ImportError, sa.exc.NoSuchModuleError):
            return sa.create_engine(attempt, **options)
    remedy = "pip install 'sslr[postgres]'" if is_postgres else "install the one that SQLAlchemy's manual names for it"
    raise InputError(f"Reading the database {name} needs its driver: {remedy}.")
