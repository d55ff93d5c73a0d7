"""Settings that come from environment variables."""

import math
import os
from pathlib import Path

from sslr.errors import InputError


def seconds_from(variable: str, default: float) -> float:
    """Read a positive number of seconds from an environment variable, or return `default` if it is not set."""
    text = os.environ.get(variable)
    if not text:
        return default
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise InputError(f"{variable} must be a number of seconds above 0, not {text!r}.")
    return seconds


def anchored(path: str | Path) -> Path:
    """Make a path absolute. Deployed runs start in a temporary folder, so theirs start from SSLR_BASE_DIR."""
    return Path(os.path.abspath(Path(os.environ.get("SSLR_BASE_DIR", ""), os.path.expanduser(path))))
