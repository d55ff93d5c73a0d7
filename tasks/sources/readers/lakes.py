"""Tables that a log governs, whose folders also keep the files of earlier versions."""

import io
import json
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from schemas.names import shown_path
from sslr.errors import InputError
from tasks.sources.readers.formats import not_read

_DELTA_LOG = "_delta_log"
_OTHER_LOGS = {"metadata/*.metadata.json": "an Iceberg table", ".hoodie": "a Hudi table"}
_EXPORT = "Export its current version as plain Parquet."


def current_files(files: list[Path]) -> list[Path]:
    """Leave out the files that a Delta table's log has removed, or never added. Refuse Iceberg and Hudi."""

    @cache
    def live_in(folder: Path) -> set[Path] | None:
        if (folder / _DELTA_LOG).is_dir():
            return _replay(folder)
        for pattern, what in _OTHER_LOGS.items():
            # Credentials for a table's folder need not list those above it.
            with suppress(PermissionError):
                if any(folder.glob(pattern)):
                    raise not_read(shown_path(folder.name), what, _EXPORT)
        return None if folder == folder.parent else live_in(folder.parent)

    def is_current(file: Path) -> bool:
        live = live_in(file.parent) if ".parquet" in file.suffixes else None
        return live is None or file in live

    return list(filter(is_current, files))


def _replay(table: Path) -> set[Path]:
    live: set[Path] = set()
    for action in _actions(table):
        settings = dict((action.get("metaData") or {}).get("configuration") or {})
        added = action.get("add") or {}
        if (
            added.get("deletionVector")
            or action.get("sidecar")
            or settings.get("delta.columnMapping.mode", "none") != "none"
        ):
            raise not_read(table.name, "a Delta table with deletion vectors, sidecars or mapped columns", _EXPORT)
        if added:
            live.add(table / unquote(added["path"]))
        if action.get("remove"):
            live.discard(table / unquote(action["remove"]["path"]))
    if not all(file.is_file() for file in live):
        raise InputError(f"The Delta table {table.name} lacks files that its log lists. Copy it again. {_EXPORT}")
    return live


def _actions(table: Path) -> list[dict[str, Any]]:
    """Read the actions of the last checkpoint, then of each later commit."""
    import pyarrow.parquet as pq

    log = table / _DELTA_LOG
    checkpoints = sorted(log.glob("[0-9]*.checkpoint*.parquet"))
    start = int(checkpoints[-1].name[:20]) + 1 if checkpoints else 0
    commits = [file for file in sorted(log.glob("*.json")) if file.stem.isdecimal() and int(file.stem) >= start]
    broken = InputError(f"The log of the Delta table {table.name} is incomplete. Copy it again. {_EXPORT}")
    if [int(file.stem) for file in commits] != list(range(start, start + len(commits))):
        raise broken
    try:
        latest = [file for file in checkpoints if int(file.name[:20]) == start - 1]
        actions = [row for file in latest for row in pq.ParquetFile(io.BytesIO(file.read_bytes())).read().to_pylist()]
        for file in commits:
            actions += [json.loads(line) for line in file.read_bytes().splitlines() if line.strip()]
        return actions
    except ValueError:
        raise broken from None
