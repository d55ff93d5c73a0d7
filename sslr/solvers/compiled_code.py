"""Where the compiled solvers are kept between runs."""

import hashlib
import os
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

_SOLVERS = Path(__file__).resolve().parent


@cache
def compiled_folder() -> Path | None:
    """Make a folder for the compiled code in the first place that can be written to, if there is any.

    Its name follows all the solvers' source, since Numba sees a change only in a function's own file.
    """
    source = b"".join(file.read_bytes() for file in sorted(_SOLVERS.glob("*.py")))
    name = f"compiled-{hashlib.sha256(source).hexdigest()[:16]}"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for place in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), f"{_SOLVERS}/__pycache__", f"{user_cache}/sslr")):
        with suppress(OSError):
            return _writable(Path(place, name))
    with suppress(OSError):
        own = Path(tempfile.gettempdir(), f"sslr-{os.getuid()}")
        own.mkdir(mode=0o700, exist_ok=True)
        # Compiled code is run as it is found, so nobody else may be able to put any there.
        status = own.lstat()
        if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return _writable(own / name)
    return None


def _writable(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder
