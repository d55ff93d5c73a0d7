"""Folders of arrays and tables that the flow and its workers share, on a path or behind an fsspec URL.

A file is written once, under a name that its task was given, and appears whole or not at all. So Dask may run the
task again. Readers take ranges of it.
"""

import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sslr.errors import RunError
from tasks.failures import TransientError
from tasks.storage.cache import WORKSPACE_SUFFIX, Cache, private
from tasks.storage.elsewhere import explained_writing, filesystem_at, is_url, make_folder
from tasks.storage.packing import packed, unpacked

_PASSING = "passing-"
_CUT_SHORT = "A file of the prepared records is cut short. Run again with --force."


class Span(NamedTuple):
    """Some bytes of a file."""

    address: str
    start: int
    size: int


class StoredArray(NamedTuple):
    span: Span
    dtype: str

    def rows(self, start: int, stop: int) -> "StoredArray":
        """Narrow it to these positions."""
        size = np.dtype(self.dtype).itemsize
        return StoredArray(Span(self.span.address, self.span.start + size * start, size * (stop - start)), self.dtype)


class PieceWriter:
    """Appends arrays and tables to one file, and says where each is."""

    def __init__(self, file: IO[bytes], address: str) -> None:
        self._file, self._address = file, address

    def add_bytes(self, content: memoryview) -> Span:
        """Append bytes as they are."""
        start = self._file.tell()
        self._file.write(content)
        return self._finish(start)

    def add_array(self, values: NDArray[Any]) -> StoredArray:
        """Append an array of numbers."""
        return StoredArray(self.add_bytes(np.ascontiguousarray(values).view(np.uint8).data), values.dtype.str)

    def add_table(self, table: pa.Table) -> Span:
        """Append a table with its schema."""
        start, table = self._file.tell(), packed(table)
        with pa.ipc.new_stream(self._file, table.schema) as stream:
            stream.write_table(table)
        return self._finish(start)

    def _finish(self, start: int) -> Span:
        size = self._file.tell() - start
        # Readers use the bytes where they lie, so every piece starts on a multiple of 8.
        self._file.write(bytes(-size % 8))
        return Span(self._address, start, size)


@dataclass(frozen=True)
class Workspace:
    address: str
    in_storage: bool = False
    """Whether it lies in the study's `storage`, if there is one, and not in the cache."""

    @staticmethod
    def create(cache: Cache, in_storage: bool) -> "Workspace":
        """Make a new one in the cache or the study's `storage`. It is pruned like any other item."""
        address = cache.claim_address(uuid.uuid4().hex + WORKSPACE_SUFFIX, in_storage)
        workspace = Workspace(address, in_storage)
        with explained_writing(address):
            make_folder(address)
            workspace._mark()
        return workspace

    def claim(self, cache: Cache) -> bool:
        """Keep an earlier run's workspace from being pruned. False if the home was moved or copied since."""
        return cache.claim_address(self.name, self.in_storage) == self.address

    @property
    def name(self) -> str:
        return self.address.rpartition("/")[2]

    def at(self, name: str) -> str:
        """Return the address of one of its files."""
        return f"{self.address}/{name}"

    def new_name(self) -> str:
        """Make up the name of a file."""
        return uuid.uuid4().hex

    def passing_name(self) -> str:
        """Make up the name of a file that is needed only until the next `clear_passing`."""
        return _PASSING + self.new_name()

    @contextmanager
    def writing(self, name: str) -> Iterator[PieceWriter]:
        """Yield the writer of a new file."""
        with new_file(self.at(name)) as file:
            yield PieceWriter(file, self.at(name))

    def put(self, values: NDArray[Any]) -> StoredArray:
        """Store one array as a file of its own."""
        with self.writing(self.new_name()) as writer:
            return writer.add_array(values)

    def try_out(self) -> None:
        """Raise unless this process sees the folder, and may write to it."""
        read([Span(self.at("mark"), 0, len(self.name))])
        self._mark()

    def _mark(self) -> None:
        with new_file(self.at("mark")) as file:
            file.write(self.name.encode())

    def sizes(self) -> dict[str, int]:
        """Return the size of each finished file by name; nothing if the folder is gone."""
        with suppress(FileNotFoundError):
            if not is_url(self.address):
                found = {entry.name: entry for entry in os.scandir(self.address)}
                return {name: entry.stat().st_size for name, entry in found.items() if not name.startswith(".")}
            filesystem, path = filesystem_at(self.address)
            filesystem.invalidate_cache()
            return {each["name"].rpartition("/")[2]: each["size"] for each in filesystem.ls(path, detail=True)}
        return {}

    def clear_passing(self) -> None:
        """Delete the files that only passed rows from one round of tasks to the next, to free their space."""
        names = [name for name in self.sizes() if name.startswith(_PASSING)]
        if not is_url(self.address):
            for name in names:
                os.unlink(self.at(name))
        elif names:
            filesystem, path = filesystem_at(self.address)
            filesystem.rm([f"{path}/{name}" for name in names])

    def discard(self, cache: Cache) -> None:
        """Delete it now, and not only when the study's next run has ended."""
        cache.remove(self.name, self.in_storage)


@contextmanager
def new_file(address: str) -> Iterator[IO[bytes]]:
    """Yield a file that only its owner may read, and that takes its name once it is complete."""
    if is_url(address):
        filesystem, path = filesystem_at(address)
        remote = filesystem.open(path, "wb", autocommit=False)
        try:
            with remote:
                yield remote
        except BaseException:
            with suppress(Exception):
                remote.discard()
            raise
        remote.commit()
        return
    partial = os.path.join(os.path.dirname(address), f".{uuid.uuid4().hex}")
    with open(partial, "wb", opener=private) as file:
        yield file
    os.replace(partial, address)


def read(spans: Sequence[Span]) -> list[pa.Buffer]:
    """Read the spans: mapped from a path, and fetched side by side from a URL."""
    remote = iter(_fetched([span for span in spans if is_url(span.address) and span.size]))
    local = {span.address for span in spans if not is_url(span.address) and span.size}
    files = {address: _mapped(address) for address in local}
    found = []
    for span in spans:
        if not span.size:
            found.append(pa.py_buffer(b""))
        elif span.address in files:
            found.append(files[span.address][span.start : span.start + span.size])
        else:
            found.append(next(remote))
        if found[-1].size != span.size:
            raise RunError(_CUT_SHORT)
    return found


def read_copies(spans: Sequence[Span]) -> list[pa.Buffer]:
    """Read small spans of one workspace into memory. Mapping a file for each would take longer."""
    return read(spans) if spans and is_url(spans[0].address) else list(map(_copied, spans))


def read_arrays(stored: Sequence[StoredArray]) -> list[NDArray[Any]]:
    """Read arrays, which cannot be written to."""
    buffers = read([each.span for each in stored])
    return [np.frombuffer(buffer, each.dtype) for buffer, each in zip(buffers, stored, strict=True)]


def read_array(stored: StoredArray) -> NDArray[Any]:
    """Read one array."""
    return read_arrays([stored])[0]


def read_tables(spans: Sequence[Span]) -> list[pa.Table]:
    """Read what `PieceWriter.add_table` wrote."""
    return [unpacked(pa.ipc.open_stream(buffer).read_all()) for buffer in read(spans)]


def _copied(span: Span) -> pa.Buffer:
    with _explained_reading(span.address), open(span.address, "rb", buffering=0) as file:
        file.seek(span.start)
        content = file.read(span.size)
    if len(content) != span.size:
        raise RunError(_CUT_SHORT)
    return pa.py_buffer(content)


def _mapped(address: str) -> pa.Buffer:
    with _explained_reading(address), pa.memory_map(address) as file:
        return file.read_buffer()


@contextmanager
def _explained_reading(address: str) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, PermissionError):
        raise RunError(
            f"Cannot read the prepared records in {os.path.dirname(address)}. Check that every Dask worker "
            "sees that folder and runs as its owner, and that nothing deletes it during a run."
        ) from None


def _fetched(spans: list[Span]) -> list[pa.Buffer]:
    if not spans:
        return []
    try:
        filesystem = filesystem_at(spans[0].address)[0]
        paths = {address: filesystem_at(address)[1] for address in {span.address for span in spans}}
        starts, ends = [span.start for span in spans], [span.start + span.size for span in spans]
        contents = filesystem.cat_ranges([paths[span.address] for span in spans], starts, ends, on_error="raise")
        for content in contents:
            # Some backends return their errors whatever they are asked.
            if isinstance(content, Exception):
                raise content
    except MemoryError:
        raise
    except Exception as error:  # Each fsspec backend has errors of its own.
        raise TransientError(
            f"The `storage` did not deliver the prepared records ({type(error).__name__}). "
            "Check it and its credentials, and run again."
        ) from None
    return list(map(pa.py_buffer, contents))
