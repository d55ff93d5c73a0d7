"""A source's `path`, which is a local one or an fsspec URL."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from schemas.names import shown_path
from sslr.errors import InputError
from tasks.failures import may_pass
from tasks.storage.elsewhere import is_url

_DRIVER = "Check the URL and install its fsspec driver; for s3:// that is `pip install 'sslr[s3]'`."


def located(location: str) -> Path:
    """Return a path, or for a URL an object that behaves like one and shows the storage as it is now."""
    if not is_url(location):
        return Path(location)
    # Imported late, so that a run on plain files never loads fsspec.
    from upath import UPath

    with explained_reading(location):
        remote: Any = UPath(location)
        remote.fs.invalidate_cache()
        # Asking whether a path is a file hides every error, also that of wrong credentials.
        try:
            remote.fs.info(remote.path)
        except FileNotFoundError:
            remote.fs.invalidate_cache()
    return cast(Path, remote)


def is_remote(path: Path) -> bool:
    """Tell whether a path from `located` lies behind a URL."""
    return is_url(str(path))


def first_bytes(path: Path, count: int) -> bytes:
    """Read the start of a file, without the reading ahead that opening a remote one brings."""
    if is_remote(path):
        remote: Any = path
        with explained_reading(str(path)), remote.fs.open(remote.path, "rb", cache_type="none") as file:
            return bytes(file.read(count))
    with path.open("rb") as file:
        return file.read(count)


@contextmanager
def explained_reading(location: str) -> Iterator[None]:
    """Turn a storage's refusal into an error that names the remedy. An outage is left to be tried again."""
    try:
        yield
    except (ImportError, ValueError):
        raise InputError(f"Cannot read {shown_path(location)}. {_DRIVER}") from None
    except Exception as error:  # Each fsspec backend has errors of its own.
        if may_pass(error):
            raise
        raise InputError(
            f"Cannot read {shown_path(location)} ({type(error).__name__}). Check that your credentials may list and "
            "read it."
        ) from None
