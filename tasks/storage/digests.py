"""Digests of source files, and the check that none was written while it was read."""

import hashlib
import json
import os
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from sslr.errors import InputError

# File times are coarse, so a file this young can change again without its times changing.
SETTLED_NANOSECONDS = 2_000_000_000


@dataclass(frozen=True)
class FileState:
    stamp: tuple[int, int, int]
    digest: str


class FileDigests:
    """Hashes each file once in a run, and again only if it may have changed."""

    def __init__(self) -> None:
        self._settled: dict[Path, FileState] = {}

    def state(self, path: Path) -> FileState:
        try:
            status = path.stat()
            stamp = (status.st_ino, status.st_size, max(status.st_mtime_ns, status.st_ctime_ns))
            if (known := self._settled.get(path)) and known.stamp == stamp:
                return known
            is_settled = time.time_ns() - stamp[2] > SETTLED_NANOSECONDS
            with path.open("rb") as file:
                state = FileState(stamp, hashlib.file_digest(file, "sha256").hexdigest())
        except (FileNotFoundError, PermissionError) as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        if is_settled:
            self._settled[path] = state
        return state

    def combined(self, tables: Iterable[list[Path]]) -> str:
        """Of the files' contents, and of their folders within a table, whose names may be a column."""
        contents = []
        for files in tables:
            root = os.path.commonpath([path.parent for path in files])
            contents.append([[str(path.parent.relative_to(root)), self.state(path).digest] for path in files])
        return digest_of(contents)


def digest_of(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
