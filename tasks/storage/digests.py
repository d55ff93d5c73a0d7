"""Digests of source files, and the check that none was written while it was read."""

import hashlib
import json
import time
from dataclasses import dataclass
from pathlib import Path

from schemas.names import shown_path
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
        """Return a file's stamp and the digest of its content."""
        try:
            stamp = _stamp(path)
            if (known := self._settled.get(path)) and known.stamp == stamp:
                return known
            is_settled = time.time_ns() - stamp[2] > SETTLED_NANOSECONDS
            with path.open("rb") as file:
                state = FileState(stamp, hashlib.file_digest(file, "sha256").hexdigest())
        except (FileNotFoundError, PermissionError) as error:
            raise InputError(f"Cannot read {shown_path(path)}: {error.strerror}.") from None
        if is_settled:
            self._settled[path] = state
        return state

    def declare(self, path: Path, digest: str) -> None:
        """Set the digest of a file that this run wrote, and whose rows' order must not count."""
        self._settled[path] = FileState(_stamp(path), digest)


def _stamp(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_ino, status.st_size, max(status.st_mtime_ns, status.st_ctime_ns)


def digest_of(value: object) -> str:
    """Return the SHA-256 of a value as JSON, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
