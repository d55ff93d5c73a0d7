"""All that the result of reading a catalog's sources depends on, short of the study and the code."""

import datetime
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from schemas.study.sources import Source
from tasks.sources.catalog import Catalog
from tasks.sources.readers.files import files_at
from tasks.sources.readers.locations import is_remote, located
from tasks.storage.digests import FileDigests, FileState, digest_of

_FILES_AT_A_TIME = 8


def digest_of_contents(catalog: Catalog, digests: FileDigests, with_labels: bool = True) -> str:
    """Digest the files of every source, the names of what was skipped, and the concept sets."""
    tables = {
        role: [_contents(each, digests) for each in source.tree]
        for role, source in catalog.sources(with_labels).items()
    }
    return digest_of([tables, catalog.skipped, repr(catalog.concept_sets)])


def file_states(catalog: Catalog, digests: FileDigests) -> dict[Path, FileState]:
    """Return the stamp and the digest of every source file, by which a change during the run is noticed."""
    files = [
        file for table in catalog.sources().values() for source in table.tree for file in files_at(source.path).files
    ]
    return {path: digests.state(path) for file in files for path in _with_log(file)}


def _contents(source: Source, digests: FileDigests) -> list[object]:
    """Describe a source by the digests of its files.

    Within a folder or a glob names count too: they may be a column, and messages show them.
    """
    listing = files_at(source.path)
    is_one_file = listing.files == [located(source.path)]
    with ThreadPoolExecutor(_FILES_AT_A_TIME) as pool:
        hashed = pool.map(lambda file: [digests.state(path).digest for path in _with_log(file)], listing.files)
        files = [
            ["" if is_one_file else listing.name(file), *own] for file, own in zip(listing.files, hashed, strict=True)
        ]
    # The century of a two-digit year follows from today's date, unless the study states it.
    year = datetime.date.today().year if "%y" in (source.dates or "") else None
    return [files, list(map(listing.name, listing.skipped)), year]


def _with_log(file: Path) -> list[Path]:
    """Return the file, and its write-ahead log if it has one.

    DuckDB keeps its latest changes in a log beside the database, or beside a link to it.
    """
    if is_remote(file):
        return [file]
    logs = dict.fromkeys(Path(f"{path}.wal") for path in (file, file.resolve()))
    return [file, *(log for log in logs if log.exists())]
