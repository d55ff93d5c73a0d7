"""Shards and workspaces outside the cache: on a shared path, or behind an fsspec URL.

Each has a marker in the cache that holds its address. The marker is written before the item and removed
after it, so pruning finds all that a killed run left.
"""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sslr.errors import InputError
from tasks.failures import without_secrets

MARKER_SUFFIX = ".elsewhere"


def is_url(address: str) -> bool:
    """Tell whether an address is an fsspec URL, as against a path."""
    return "://" in address


def filesystem_at(url: str) -> tuple[Any, str]:
    """Return the fsspec file system behind a URL, and the path within it."""
    # Imported late, so that a run on plain files never loads it.
    import fsspec

    filesystem, path = fsspec.url_to_fs(url)
    return filesystem, path


def address_in(storage: str, home_id: str, name: str) -> str:
    """Return the path or URL of an item, in this home's own folder of the `storage`."""
    return f"{_root(storage)}/sslr-{home_id}/{name}"


def stored_size(address: str) -> int | None:
    """Return a shard's size in bytes, or None where it is not there or its storage cannot be reached."""
    try:
        if not is_url(address):
            return os.path.getsize(address)
        filesystem, path = filesystem_at(address)
        filesystem.invalidate_cache()
        return int(filesystem.size(path))
    except Exception:  # Each fsspec backend has errors of its own; `move` explains them.
        return None


def make_folder(address: str) -> None:
    """Make a folder and those above it, where the storage has folders."""
    if not is_url(address):
        Path(address).parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        Path(address).mkdir(mode=0o700, exist_ok=True)
    # Object stores have no folders, and there this call would create a mistyped bucket.
    elif not address.startswith(("s3", "gs", "gcs", "az", "abfs")):
        filesystem, path = filesystem_at(address)
        filesystem.makedirs(path, exist_ok=True)


def move(source: str, address: str) -> None:
    """Move a finished file to its path or URL. A file behind a URL can only move within its storage."""
    with explained_writing(address):
        make_folder(address.rpartition("/")[0])
        if not is_url(address):
            return _move_to_path(Path(source), Path(address))
        filesystem, path = filesystem_at(address)
        if is_url(source):
            filesystem.cp_file(filesystem_at(source)[1], path)
            filesystem.rm_file(filesystem_at(source)[1])
        else:
            filesystem.put_file(source, path)
            os.unlink(source)


@contextmanager
def explained_writing(address: str) -> Iterator[None]:
    """Turn a failure to write an item behind a URL into an error that names the remedy."""
    if not is_url(address):
        yield
        return
    try:
        yield
    except (ImportError, ValueError):
        remedy = "Check the URL and install its fsspec driver; for s3:// that is `pip install 'sslr[s3]'`."
    except (FileNotFoundError, PermissionError):
        remedy = "Check that it exists, and that your credentials may write to it."
    else:
        return
    place = without_secrets(address.rsplit("/", 2)[0])
    raise InputError(f"Cannot write shards to the `storage` at {place}. {remedy}") from None


def remove_marked(marker: Path, storage: str | None) -> bool:
    """Delete the item that a marker names, then the marker, and return False if the storage cannot be reached.

    Only a run that names a URL prunes behind it.
    """
    address = marker.read_text()
    if not is_url(address):
        for item in Path(address).parent.glob(Path(address).name + "*"):
            if item.is_dir():
                shutil.rmtree(item)
            else:
                item.unlink(missing_ok=True)
    elif storage and address.startswith(_root(storage) + "/"):
        try:
            filesystem, path = filesystem_at(address)
            filesystem.invalidate_cache()
            filesystem.rm(path, recursive=True)
        except FileNotFoundError:
            pass
        except Exception:
            return False
    else:
        return True
    marker.unlink()
    return True


def _root(storage: str) -> str:
    local = storage.removeprefix("file://")
    return local.rstrip("/") if "://" in local else os.path.abspath(local)


def _move_to_path(file: Path, target: Path) -> None:
    file.chmod(0o600)
    # A rename fails between two file systems.
    with suppress(OSError):
        file.replace(target)
        return
    partial = target.with_name(f"{target.name}.{uuid.uuid4().hex}")
    try:
        partial.touch(mode=0o600)
        shutil.copyfile(file, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
    file.unlink()
