"""Finds the files behind a path. Each file there is read, or is reported as skipped, or is known to hold no rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path

from schemas.names import did_you_mean, shown_path
from sslr.errors import InputError
from tasks.sources.readers.delta_log import DeltaFile
from tasks.sources.readers.file_names import are_impersonal, ending_of, in_words
from tasks.sources.readers.formats import COMPRESSIONS, is_table_file, suffix_of
from tasks.sources.readers.lakes import governed_files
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
    delta: dict[Path, DeltaFile] = field(default_factory=dict)
    """For the files of a Delta table, what its log says of them."""
    pattern: tuple[str, ...] = ()
    is_one_named_file: bool = False

    def name(self, file: Path) -> str:
        """Return a file's path from the root."""
        return str(file.relative_to(self.root))

    def label(self, file: Path) -> str:
        """Return a file's name for messages, or its place among the others if their names may be patients'."""
        if self._may_be_named:
            return shown_path(self.name(file))
        place = f"file {self._numbers[file]:,} of {len(self.files):,}"
        return f"{shown_path(self.root.name)} ({', '.join(filter(None, [place, ending_of(file.name)]))})"

    def skipped_in_words(self) -> str:
        """Name the skipped files, or count them if their names may be patients'."""
        return in_words(list(map(self.name, self.skipped)), self._may_be_named)

    @cached_property
    def _may_be_named(self) -> bool:
        written = "/".join([self.root.name, *self.pattern])
        return self.is_one_named_file or are_impersonal(map(self.name, self.files + self.skipped), written)

    @cached_property
    def _numbers(self) -> dict[Path, int]:
        return {file: number for number, file in enumerate(self.files, 1)}


def files_at(location: str) -> Listing:
    """List a file, the tables in a folder and below it, or the matches of a glob, in a fixed order."""
    path, root = located(location), None
    try:
        if path.is_file():
            return Listing(path.parent, [path], is_one_named_file=True)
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
            f"Cannot read {_shown_below(root, error.filename or path)}: {error.strerror or type(error).__name__}. A "
            "table needs all its files; check their permissions and links."
        ) from None
    if listing.files:
        return listing
    if listing.skipped or not pattern:
        others = f" It has {listing.skipped_in_words()}." if listing.skipped else ""
        raise InputError(
            f"{shown_path(path)} holds no table in a format that sslr reads.{others} Check the path in the study, "
            "or name the files with a glob."
        )
    # What is close to a pattern may be any patient's file.
    is_pattern = re.search(r"[*?[]", pattern[0])
    near = (entry.name for entry in root.iterdir() if not is_pattern or are_impersonal([entry.name], root.name))
    hint = did_you_mean(pattern[0], map(shown_path, near))
    remedy = "Check the URL." if is_remote(path) else "Paths are relative to the study file."
    raise InputError(f"There is no file {shown_path(path)}. {remedy}{hint}")


def _shown_below(root: Path | None, path: object) -> str:
    name = str(path).removeprefix(f"{root}/")
    if root is None or name == str(path) or are_impersonal([name], root.name):
        return shown_path(path)
    return f"a file or folder in {shown_path(root)}"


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
    governed = governed_files(sorted(named | below | near))
    delta = {file: current for file, current in governed.items() if current and (file in named or file in below)}
    tables = {current.table for current in delta.values()}
    for file in sorted((named | below | near) - delta.keys()):
        if file in governed and not governed[file]:
            continue
        parts = file.relative_to(root).parts
        is_hidden = any(part.startswith(_HIDDEN) and "=" not in part and part not in pattern for part in parts)
        if any(part.startswith(_BOOKKEEPING) for part in parts) or _NOTES.fullmatch(file.name.lower()):
            continue
        if is_hidden or not (file in named or file in below) or not tables.isdisjoint(file.parents):
            if is_table_file(file):
                skipped.append(file)
        elif file in named or (is_table_file(file) and suffix_of(file) != ".txt") or _is_parquet_without_suffix(file):
            files.append(file)
        else:
            doubtful.append(file)
    if not (files or delta):
        files = [file for file in doubtful if is_table_file(file)]
    # Any other file is part of the table if it starts with the same header as one that is.
    headers = {_first_line(file) for file in files} if doubtful else set()
    for file in sorted(set(doubtful) - set(files)):
        if _first_line(file) in headers:
            files.append(file)
        else:
            skipped.append(file)
    return Listing(root, sorted([*files, *delta]), sorted(skipped), delta, pattern)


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
    return not file.suffix and first_bytes(file, 5) == b"PAR1\x15"


def _first_line(file: Path) -> bytes:
    return first_bytes(file, 1 << 20).partition(b"\n")[0].strip()


def size_at(path: str) -> int:
    """Add up the sizes of the files that a path names, in bytes."""
    return sum(file.stat().st_size for file in files_at(path).files)
