"""Shards outside the cache: on a shared path, or behind an fsspec URL.

Each has a marker in the cache that holds its address. The marker is written before the shard and removed
after it, so pruning finds every shard that a killed run left.
"""

import os
import shutil
import uuid
from pathlib import Path

from sslr.errors import InputError
from tasks.failures import without_secrets

MARKER_SUFFIX = ".elsewhere"


def shard_address(storage: str, home_id: str, name: str) -> str:
    """Return the path or URL of a shard, in this home's own folder of the `storage`."""
    return f"{_root(storage)}/sslr-{home_id}/{name}"


def stored_size(address: str) -> int | None:
    """Return a shard's size in bytes, or None where it is not there or its storage cannot be reached."""
    try:
        if "://" not in address:
            return os.path.getsize(address)
        import fsspec

        filesystem, path = fsspec.url_to_fs(address)
        filesystem.invalidate_cache()
        return int(filesystem.size(path))
    except Exception:  # Each fsspec backend has errors of its own; `upload` explains them.
        return None


def upload(file: Path, address: str) -> None:
    """Copy a finished shard to its path or URL."""
    if "://" not in address:
        return _copy_to_path(file, Path(address))
    place = without_secrets(address.rsplit("/", 2)[0])
    try:
        _upload_to_url(file, address)
    except (ImportError, ValueError):
        remedy = "Check the URL and install its fsspec driver; for s3:// that is `pip install 'sslr[s3]'`."
    except (FileNotFoundError, PermissionError):
        remedy = "Check that it exists, and that your credentials may write to it."
    else:
        return
    raise InputError(f"Cannot write shards to the `storage` at {place}. {remedy}")


def remove_marked_shard(marker: Path, storage: str | None) -> bool:
    """Delete the shard that a marker names, then the marker, and return False if the storage cannot be reached.

    Only a run that names a URL prunes behind it.
    """
    address = marker.read_text()
    if "://" not in address:
        for file in Path(address).parent.glob(Path(address).name + "*"):
            file.unlink(missing_ok=True)
    elif storage and address.startswith(_root(storage) + "/"):
        try:
            import fsspec

            filesystem, path = fsspec.url_to_fs(address)
            filesystem.rm_file(path)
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


def _upload_to_url(file: Path, address: str) -> None:
    import fsspec

    filesystem, path = fsspec.url_to_fs(address)
    if not address.startswith(("s3", "gs", "gcs", "az", "abfs")):
        # Object stores have no folders, and there this call would create a mistyped bucket.
        filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
    filesystem.put_file(str(file), path)


def _copy_to_path(file: Path, target: Path) -> None:
    target.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    partial = target.with_name(f"{target.name}.{uuid.uuid4().hex}")
    try:
        partial.touch(mode=0o600)
        shutil.copyfile(file, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
