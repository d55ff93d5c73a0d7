"""Moments in the cache, so that new labels need no pass over the shards, and workers map what they need.

Each fold's scatter is a .npy file that is kept like a shard. A small item lists the files, with the rest.
"""

import hashlib
import tempfile
import weakref
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import numpy as np

from schemas.dataset import Shard
from sslr.arrays import Floats, Keys
from sslr.data.moments import Moments
from tasks.code_version import installed_code
from tasks.storage.cache import Cache
from tasks.storage.digests import stored_file_hash
from tasks.storage.shards.placing import StoredShard, find_shard, shard_at, store_shard
from tasks.storage.shards.reading import damaged, download


@dataclass(frozen=True, repr=False)
class StoredMoments:
    """Small enough to send to any worker."""

    file: Shard
    size: int
    mean: Floats
    squares: Floats

    @property
    def count(self) -> int:
        return self.file.rows

    @property
    def scatter(self) -> Floats:
        """Mapped anew each time, so that what has been read leaves the process's memory with the array."""
        width = len(self.mean)
        source = self._downloaded if "://" in self.file.url else self.file.url
        header_size = self.size - 8 * width**2
        try:
            return np.asarray(np.memmap(source, float, mode="c", offset=header_size, shape=(width, width)))
        except ValueError:
            raise damaged(self.file) from None

    @cached_property
    def _downloaded(self) -> IO[bytes]:
        """A file without a name, which goes with this object."""
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, copy.close)
        download(self.file, copy)
        return copy

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredMoments, tuple(getattr(self, field.name) for field in fields(self))


class MomentsCache:
    def __init__(self, cache: Cache, shards: Sequence[Shard], members: Keys | None) -> None:
        key = f"{installed_code()} {cache.salt} {[shard.digest for shard in shards]}"
        digest = hashlib.sha256(key.encode() + (b"" if members is None else members.tobytes()))
        self._cache = cache
        self._name = f"{digest.hexdigest()}.moments"

    def load(self) -> list[StoredMoments] | None:
        """Return the stored folds, or None unless every one is there whole."""
        try:
            with open(self._cache.claim(self._name), "rb") as file, np.load(file) as listed:
                arrays = [listed[name] for name in ("digest", "count", "size", "mean", "squares")]
                parts = list(zip(*arrays, strict=True))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        folds = []
        for digest, count, size, mean, squares in parts:
            found = find_shard(StoredShard(digest=str(digest), rows=int(count), size=int(size)), self._cache)
            if found is None:
                continue
            if "://" not in found.url and _digest(Path(found.url)) != found.digest:
                Path(found.url).unlink()
            else:
                folds.append(StoredMoments(found, int(size), mean, squares))
        return folds if len(folds) == len(parts) else None

    def store(self, fold: Moments) -> StoredMoments:
        """Store one fold's scatter like a shard. Later runs find it only after `announce`."""
        path = self._cache.scratch() / "scatter.npy"
        np.save(path, np.ascontiguousarray(fold.scatter))
        stored = StoredShard(digest=_digest(path), rows=fold.count, size=path.stat().st_size)
        store_shard(str(path), stored, self._cache)
        return StoredMoments(shard_at(stored, self._cache), stored.size, fold.mean, fold.squares)

    def announce(self, folds: Sequence[StoredMoments]) -> None:
        """Make the stored folds known to later runs."""
        path = self._cache.scratch() / "listed.npz"
        arrays: dict[str, Any] = {
            name: [getattr(fold, name) for fold in folds] for name in ("count", "size", "mean", "squares")
        }
        np.savez(path, digest=[fold.file.digest for fold in folds], **arrays)
        self._cache.publish(path, self._name)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, stored_file_hash).hexdigest()
