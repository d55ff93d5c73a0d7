"""Keeps the moments of recent runs, so that new labels on the same patients need no pass over the shards."""

import hashlib
import os
import tempfile
import time
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from schemas.dataset import Shard
from sslr.arrays import Keys
from sslr.data.moments import Moments
from sslr.data.splits import FOLDS
from tasks.code_version import installed_code

MAX_FILES = 16
MAX_BYTES = 2 * 1024**3
ABANDONED_SECONDS = 3600
_UNREADABLE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)


class _StoredFolds(Sequence[Moments]):
    """The file stays open, so it stays readable even if another run prunes it."""

    def __init__(self, arrays: Any) -> None:
        self._arrays = arrays

    def __len__(self) -> int:
        return FOLDS

    def __getitem__(self, fold: Any) -> Any:
        number = range(FOLDS)[fold]
        count, mean, scatter = (self._arrays[f"{name}{number}"] for name in ("count", "mean", "scatter"))
        return Moments(int(count), mean, scatter)


class MomentsCache:
    """Only ever a short cut: a missing, damaged or unwritable file means that the moments are computed."""

    def __init__(self, folder: Path, shards: Sequence[Shard], members: Keys | None, seed: int, room: int = 0) -> None:
        """The `room` newest files are never pruned, so that a study's subgroups do not push each other out."""
        self._room = room
        digest = hashlib.sha256(f"{installed_code()} {seed} {[shard.digest for shard in shards]}".encode())
        digest.update(b"" if members is None else members.tobytes())
        self.path = folder / f"moments-{digest.hexdigest()[:32]}.npz"

    def open(self) -> Sequence[Moments] | None:
        """Reads no fold yet."""
        try:
            os.utime(self.path)
            return _StoredFolds(np.load(self.path))
        except _UNREADABLE:
            return None

    def load(self, in_memory: bool) -> Sequence[Moments] | None:
        """Reads each fold once, which checks its checksum. Unless `in_memory`, the folds are not kept."""
        if (folds := self.open()) is None:
            return None
        try:
            kept = [fold for fold in folds if in_memory]
        except _UNREADABLE:
            return None
        return kept if in_memory else folds

    def save(self, folds: Sequence[Moments]) -> None:
        arrays = {f"{name}{k}": value for k, fold in enumerate(folds) for name, value in vars(fold).items()}
        with suppress(OSError):
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            descriptor, partial = tempfile.mkstemp(prefix="moments-", suffix=".partial", dir=self.path.parent)
            try:
                with os.fdopen(descriptor, "wb") as file:
                    np.savez(file, **arrays)
                os.replace(partial, self.path)
            finally:
                Path(partial).unlink(missing_ok=True)
            self._prune()

    def _prune(self) -> None:
        folder = self.path.parent
        for path in folder.glob("moments-*.partial"):
            if time.time() - path.stat().st_mtime > ABANDONED_SECONDS:
                path.unlink(missing_ok=True)
        kept_bytes = 0
        newest_first = sorted(folder.glob("moments-*.npz"), key=lambda path: -path.stat().st_mtime)
        for rank, path in enumerate(newest_first):
            kept_bytes += path.stat().st_size
            if path != self.path and rank >= self._room and (rank >= MAX_FILES or kept_bytes > MAX_BYTES):
                path.unlink(missing_ok=True)
