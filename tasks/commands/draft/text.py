"""What all drafts share: the roles that the user named, and how a source is written."""

import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from schemas.study.databases import database_name
from schemas.study.loading import name_from_file
from schemas.study.sources import Source

ADJUSTMENT_LINES = (
    "# Also adjusts for curves and products of the controls, learned from all patients. `linear` does not.",
    "adjust: flexible",
)


@dataclass(frozen=True)
class NamedColumns:
    outcome: str
    exposures: list[str]
    id: str | None
    surrogates: list[str]
    strata: list[str]
    reviewed: list[str] = field(default_factory=list)
    surrogates_of_reviewed: dict[str, list[str]] = field(default_factory=dict)
    """`surrogates` are the outcome's."""
    time: str | None = None
    horizon: float | None = None


def quoted(text: str) -> str:
    """Write text for YAML: bare if it is a plain name or path, and else in quotes."""
    is_plain = re.fullmatch(r"[A-Za-z_/][\w./-]*", text) and text != "null"
    return text if is_plain else json.dumps(text, ensure_ascii=False)


def draft_name(source: Source) -> str:
    """Name a study after its file or folder, or after its database's table, or else the database."""
    if not source.database:
        return name_from_file(Path(source.path))
    return name_from_file(Path(source.table or database_name(source.database).rpartition(" ")[2]))


def source_lines(source: Source, destination: Path | None) -> list[str]:
    """Write a source's keys as lines of YAML.

    Paths are relative to the destination, and absolute where that is not known. No password is written.
    """

    def located(path: str) -> str:
        return os.path.relpath(path, destination.absolute().parent) if destination and "://" not in path else path

    keys = {
        "path": source.path and located(source.path),
        "database": None,
        "sheet": source.sheet,
        "table": source.table,
    }
    if source.database:
        from sqlalchemy.engine import URL, make_url

        url = make_url(source.database.get_secret_value())
        query = {
            key: value for key, value in url.query.items() if not re.search("pass|pwd|secret|token|odbc", key.lower())
        }
        database = located(url.database or "") if url.get_backend_name() == "sqlite" else url.database
        without_password = URL.create(
            url.drivername, username=url.username, host=url.host, port=url.port, database=database, query=query
        )
        keys["database"] = without_password.render_as_string()
        if source.password_env:
            keys["password_env"] = source.password_env
        elif url.password or query != url.query:
            keys["password_env"] = "SSLR_DATABASE_PASSWORD"
    return [f"{key}: {quoted(value)}" for key, value in keys.items() if value]
