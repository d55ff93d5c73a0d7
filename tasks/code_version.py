"""Digests of this package's source, which tell when the numbers may change."""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).resolve().parent.parent
_DECIDES_NUMBERS = ("sslr", "schemas", "tasks/data", "tasks/estimation", "tasks/shards.py")
_RUNS_ON_WORKERS = (*_DECIDES_NUMBERS, "tasks/simulation", "tasks/planning")


@cache
def numerical_code() -> str:
    """Part of a version's identity."""
    return source_digest(_ROOT, _DECIDES_NUMBERS)


@cache
def worker_code() -> str:
    """What a cluster must share with its client."""
    return source_digest(_ROOT, _RUNS_ON_WORKERS)


def source_digest(root: Path, parts: Iterable[str]) -> str:
    """The same for a checkout and for a wheel built from it, whatever the line ends."""
    digest = hashlib.sha256()
    for part in parts:
        for file in sorted([root / part, *(root / part).rglob("*")]):
            if file.suffix in (".py", ".sql") and file.is_file():
                digest.update(file.relative_to(root).as_posix().encode() + b"\0")
                digest.update(file.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()
