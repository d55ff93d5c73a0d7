"""Digests of source files and stored ones, and the check that no source was written while it was read."""

import hashlib
import json
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import xxhash

from schemas.names import shown_path
from sslr.errors import InputError
from tasks.storage.elsewhere import filesystem_at, is_url

# File times are coarse, so a file this young can change again without its times changing.
SETTLED_NANOSECONDS = 2_000_000_000
_BLOCK_BYTES = 2**22

# Under these names, object stores give a tag that changes whenever the content does.
_CONTENT_TAGS = {
    "s3": "ETag",
    "s3a": "ETag",
    "gs": "etag",
    "gcs": "etag",
    "az": "etag",
    "abfs": "etag",
    "abfss": "etag",
}


class Stamp(NamedTuple):
    """What tells a file from a copy or a later version of it, without reading it."""

    size: int
    identity: str
    """A local file's inode, or a remote one's tag. Empty where the storage gives none."""
    changed: int = 0


@dataclass(frozen=True)
class FileState:
    stamp: Stamp
    digest: str


class FileDigests:
    """Hashes each file once in a run, and again only if it may have changed."""

    def __init__(self) -> None:
        self._settled: dict[Path, FileState] = {}

    def state(self, path: Path) -> FileState:
        """Return a file's stamp and the digest of its content. An object store's tag spares the download."""
        try:
            stamp = stamp_of(path)
            if (known := self._settled.get(path)) and known.stamp == stamp:
                return known
            if is_url(str(path)) and stamp.identity:
                return FileState(stamp, digest_of(stamp))
            is_settled = bool(stamp.identity) and time.time_ns() - stamp.changed > SETTLED_NANOSECONDS
            state = FileState(stamp, _content_digest(path))
        except (FileNotFoundError, PermissionError) as error:
            raise InputError(f"Cannot read {shown_path(path)}: {error.strerror or type(error).__name__}.") from None
        if is_settled:
            self._settled[path] = state
        return state

    def declare(self, path: Path, digest: str) -> None:
        """Set the digest of a file that this run wrote, and whose rows' order must not count."""
        self._settled[path] = FileState(stamp_of(path), digest)


def stamp_of(path: Path) -> Stamp:
    """Look up a file's stamp, as its storage has it now."""
    if not is_url(str(path)):
        status = path.stat()
        return Stamp(status.st_size, str(status.st_ino), max(status.st_mtime_ns, status.st_ctime_ns))
    filesystem, within = filesystem_at(str(path))
    filesystem.invalidate_cache(within)
    details = filesystem.info(within)
    tag = _CONTENT_TAGS.get(str(path).partition("://")[0])
    return Stamp(details["size"], str(details.get(tag) or ""))


def _content_digest(path: Path) -> str:
    """Compute a file's SHA-256, reading each block while the one before it is hashed."""
    digest = hashlib.sha256()
    with path.open("rb") as file, ThreadPoolExecutor(1) as reader:
        block = file.read(_BLOCK_BYTES)
        while block:
            following = reader.submit(file.read, _BLOCK_BYTES)
            digest.update(block)
            block = following.result()
    return digest.hexdigest()


def stored_file_hash() -> xxhash.xxh3_128:
    """Start the digest that names a shard. It need only tell our own files apart, so it can be a quick one."""
    return xxhash.xxh3_128()


def digest_of(value: object) -> str:
    """Return the SHA-256 of a value as JSON, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
