"""Digests of this package's source, which tell when the numbers may change."""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).resolve().parent.parent
_SOURCE = (".py", ".sql", ".html", ".css", ".svg")


@cache
def product_code() -> str:
    """Part of a version's identity and of the cache's keys, and what a cluster must share with its client."""
    return source_digest(("sslr", "schemas", "tasks"))


def source_digest(parts: Iterable[str], root: Path = _ROOT) -> str:
    """The same for a checkout and for a wheel built from it, whatever the line ends."""
    digest = hashlib.sha256()
    for part in parts:
        for file in sorted([root / part, *(root / part).rglob("*")]):
            if file.suffix in _SOURCE and file.is_file():
                digest.update(file.relative_to(root).as_posix().encode() + b"\0")
                digest.update(file.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()
