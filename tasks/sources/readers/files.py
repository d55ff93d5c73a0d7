"""Finds the files behind a path. Each file there is read, or is named as skipped, or is known to hold no rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

from schemas.names import did_you_mean, shown_path
from schemas.notices import listed
from sslr.errors import InputError
from tasks.sources.readers.formats import COMPRESSIONS, format_of, is_table_file, suffix_of
from tasks.sources.readers.lakes import current_files
from tasks.sources.readers.locations import first_bytes, is_remote, located

_NOTES = re.compile(r"(readme|licen[cs]e|sha\d*sums?|md5sums?)\b.*|.*\.(crc|md|md5|sha\d*)|thumbs\.db|desktop\.ini")
_HIDDEN = ("_", ".")
_BOOKKEEPING = ("~$", "._", "__MACOSX", "_delta_log", "_change_data")


@dataclass(frozen=True)
class Listing:
    root: Path
    """The folder from which the files' names start. `name=value` folders below it are columns."""
    files: list[Path]
    skipped: list[Path] = field(default_factory=list)

    def name(self, file: Path) -> str:
        """Return a file's path from the root."""
        return str(file.relative_to(self.root))

    def label(self, file: Path) -> str:
        """Return a file's name for messages, without the values of its partitions."""
        return shown_path(self.name(file))


def files_at(location: str) -> Listing:
    """List a file, the tables in a folder and below it, or the matches of a glob, in a fixed order."""
    path = located(location)
    try:
        if path.is_file():
            return Listing(path.parent, [path])
        # Only the part that does not exist is a pattern: folders may have brackets in their names.
        root = next((folder for folder in (path, *path.parents) if folder.is_dir()), None)
        if root is None:
            raise InputError(f"There is no file {shown_path(path)}. Check the URL, and that its bucket exists.")
        pattern = path.relative_to(root).parts
        listing = _listing(root, pattern)
    except OSError as error:
        if not isinstance(error, PermissionError | FileNotFoundError):
            raise
        raise InputError(
            f"Cannot read {shown_path(error.filename or path)}: {error.strerror or type(error).__name__}. A table "
            "needs all its files; check their permissions and links."
        ) from None
    if listing.files:
        return listing
    if listing.skipped or not pattern:
        others = f" It has {listed(map(listing.label, listing.skipped))}." if listing.skipped else ""
        raise InputError(
            f"{shown_path(path)} holds no table in a format that sslr reads.{others} Check the path in the study, "
            "or name the files with a glob."
        )
    hint = did_you_mean(pattern[0], (shown_path(entry.name) for entry in root.iterdir()))
    remedy = "Check the URL." if is_remote(path) else "Paths are relative to the study file."
    raise InputError(f"There is no file {shown_path(path)}. {remedy}{hint}")


def _listing(root: Path, pattern: tuple[str, ...]) -> Listing:
    named, below, near = set(), set(), set()
    for found, is_exact in _matches(root, pattern):
        if not is_exact:
            near |= set(_files_below(found))
        elif found.is_dir():
            below |= set(_files_below(found))
        else:
            found.stat()
            named.add(found)
    files, doubtful, skipped = [], [], []
    for file in current_files(sorted(named | below | near)):
        parts = file.relative_to(root).parts
        is_hidden = any(part.startswith(_HIDDEN) and "=" not in part and part not in pattern for part in parts)
        if any(part.startswith(_BOOKKEEPING) for part in parts) or _NOTES.fullmatch(file.name.lower()):
            continue
        if is_hidden or not (file in named or file in below):
            if is_table_file(file):
                skipped.append(file)
        elif file in named or (is_table_file(file) and suffix_of(file) != ".txt") or _is_parquet_without_suffix(file):
            files.append(file)
        else:
            doubtful.append(file)
    if not files:
        files = [file for file in doubtful if is_table_file(file)]
    # Any other file is part of the table if it starts with the same header as one that is.
    headers = {_first_line(file) for file in files} if doubtful else set()
    for file in sorted(set(doubtful) - set(files)):
        if _first_line(file) in headers:
            files.append(file)
        else:
            skipped.append(file)
    return Listing(root, sorted(files), sorted(skipped))


def _matches(folder: Path, pattern: tuple[str, ...], is_exact: bool = True) -> Iterator[tuple[Path, bool]]:
    """Yield each path that matches the pattern, and whether exactly or but for letter case or compression.

    Unlike `glob`, this passes over no closed folder.
    """
    if not pattern:
        yield folder, is_exact
        return
    if not folder.is_dir():
        return
    wanted = pattern[0]
    entries = sorted(folder.iterdir())
    if wanted == "**":
        yield from _matches(folder, pattern[1:], is_exact)
        for entry in entries:
            if entry.is_dir() and not _links_to_an_ancestor(entry):
                yield from _matches(entry, pattern, is_exact)
        return
    for entry in entries:
        bare = entry.stem if entry.suffix.lower() in COMPRESSIONS else entry.name
        if fnmatchcase(entry.name, wanted) or entry.name == wanted:
            yield from _matches(entry, pattern[1:], is_exact)
        elif re.search(r"[*?[]", wanted) and fnmatchcase(bare.lower(), wanted.lower()):
            yield from _matches(entry, pattern[1:], is_exact=False)


def _files_below(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        if is_table_file(path) and not path.name.startswith(_HIDDEN):
            path.stat()  # A broken link is no file, and would otherwise go unnoticed.
        if path.is_file():
            yield path
    elif not _links_to_an_ancestor(path) and path.name != "lost+found":
        for entry in path.iterdir():
            yield from _files_below(entry)


def _links_to_an_ancestor(folder: Path) -> bool:
    return folder.is_symlink() and folder.parent.resolve().is_relative_to(folder.resolve())


def _is_parquet_without_suffix(file: Path) -> bool:
    return not file.suffix and format_of(file) == "parquet"


def _first_line(file: Path) -> bytes:
    return first_bytes(file, 1 << 20).partition(b"\n")[0].strip()
