"""Digests of this product's source and of its libraries' versions, which tell when a result may change."""

import hashlib
import platform
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, requires, version
from pathlib import Path

PACKAGES = ("flows", "schemas", "sslr", "tasks")
_ROOT = Path(__file__).resolve().parent.parent
# What Python, editors and operating systems leave among the source.
_LITTER = re.compile(r"(^|/)(__pycache__/|[.#])|(~|\.pyc|\.orig|\.rej)$")


@cache
def product_code() -> str:
    """Return the digest of this product's source, which a cluster must share with its client."""
    return source_digest(PACKAGES)


@cache
def installed_code() -> str:
    """Return the digest of source and libraries, which is part of a version's identity and of every cache key."""
    return hashlib.sha256(repr((product_code(), library_versions())).encode()).hexdigest()


@cache
def library_versions() -> dict[str, str]:
    """Return the versions of Python and of all that this product declares, but for the tools that develop it."""
    declared = [line for line in requires("sslr") or [] if not re.search(r"extra == .dev", line)]
    versions = {"python": platform.python_version()}
    for name in ["sslr", *sorted({re.split(r"[^\w.-]", line)[0] for line in declared})]:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions


def source_digest(packages: Iterable[str], root: Path = _ROOT) -> str:
    """Hash every file of the packages, alike for a checkout and a wheel built from it, whatever the line ends."""
    digest = hashlib.sha256()
    for package in packages:
        for file in sorted((root / package).rglob("*")):
            name = file.relative_to(root).as_posix()
            if not _LITTER.search(name) and file.is_file():
                digest.update(name.encode() + b"\0")
                digest.update(file.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()
