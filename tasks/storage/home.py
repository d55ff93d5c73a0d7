"""The home: one owner-only folder that holds the warehouse, the reports and the intermediate files."""

import logging
import os
import stat
from dataclasses import dataclass
from pathlib import Path

from sslr.errors import InputError
from tasks.environment import anchored
from tasks.failures import is_disk_full

OWNER_ONLY = 0o700
_OWN_NAMES = ("warehouse.", "reports", "simulations", "cache", "prefect")

log = logging.getLogger("sslr")


@dataclass(frozen=True)
class Home:
    """Where things are. `tasks.storage.warehouse.open_home` gives one that is ready for use."""

    root: Path

    @classmethod
    def at(cls, path: str | Path | None = None) -> "Home":
        """Locate the home at `path`, or else at SSLR_HOME or ~/.sslr. Nothing is created."""
        return cls(anchored(path or os.environ.get("SSLR_HOME") or "~/.sslr"))

    @property
    def warehouse(self) -> Path:
        return self.root / "warehouse.duckdb"

    def folder(self, *names: str) -> Path:
        """Return a folder inside the home, made owner-only if it is new."""
        folder = self.root
        for name in names:
            folder = folder / name
            folder.mkdir(mode=OWNER_ONLY, exist_ok=True)
        return folder

    def create(self) -> None:
        """Make the home's folder, and close it to other users unless it holds other files."""
        try:
            self.root.mkdir(mode=OWNER_ONLY, parents=True, exist_ok=True)
            self._close_to_others()
        except OSError as error:
            if is_disk_full(error):
                raise
            raise InputError(
                f"Cannot use {self.root} as the home ({error.strerror}). "
                "Give --home a folder that you own, or a new one."
            ) from None

    def _close_to_others(self) -> None:
        if not stat.S_IMODE(self.root.stat().st_mode) & ~OWNER_ONLY & 0o777:
            return
        if all(entry.name.startswith(_OWN_NAMES) for entry in self.root.iterdir()):
            self.root.chmod(OWNER_ONLY)
        else:
            # Closing a folder such as a shared project's would lock colleagues out of their own files.
            log.warning(
                "%s holds other files, so it stays open to other users. What sslr puts there is owner-only.",
                self.root,
            )
