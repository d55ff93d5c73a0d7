"""The cache of a home, which any number of runs share and any of which may be killed.

    store/NAME     finished items: immutable, named by their content, and put in place by one rename
                   A workspace is filled where it lies, and counts as finished once another item names it
    leases/RUN/    a run's scratch files and the names it uses; the run is alive while `lock` is locked
    latest/STUDY   the names that the study's last run used, which its next run may use again

An item is deleted once neither a live run nor a recent study names it.
"""

import fcntl
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

from tasks.storage.digests import FileDigests, digest_of
from tasks.storage.elsewhere import MARKER_SUFFIX, address_in, remove_marked

KEEP_SECONDS = 30 * 24 * 3600
KEEP_STUDIES = 100
WORKSPACE_SUFFIX = ".workspace"
# No study's name can end so.
_MOMENTS = "+moments"


class Cache:
    """Holds a run's lease on the cache, and prunes the cache when the run ends."""

    def __init__(self, folder: Path, storage: str | None = None, afresh: bool = False) -> None:
        self.salt = uuid.uuid4().hex if afresh else ""
        """Part of the keys. A run that must redo everything has its own, and so finds nothing."""
        self.folder = Path(folder).absolute()
        self.storage = storage
        self.digests = FileDigests()
        self._lease = self.folder / "leases" / uuid.uuid4().hex
        self._held = ExitStack()
        self._before_moments = 0
        """The length of the list of claims, in characters, when it was last kept without the moments."""

    def __enter__(self) -> Self:
        for parent in (*reversed(self.folder.parents), self.folder):
            if not parent.is_dir():
                parent.mkdir(mode=0o700, exist_ok=True)
        self.folder.chmod(0o700)
        for name in ("store", "leases", "latest"):
            (self.folder / name).mkdir(mode=0o700, exist_ok=True)
        with _locked(self.folder / "lock"):
            # First, since a killed run's files may be what fills the disk.
            self._remove_dead_leases()
            self._remove_abandoned_workspaces()
            self._lease.mkdir(mode=0o700)
            self._held.enter_context(_locked(self._lease / "lock"))
        return self

    def __exit__(self, *_: object) -> None:
        # What cannot be pruned now is pruned by a later run, and must not fail this one.
        with self._held, suppress(OSError):
            with _locked(self.folder / "lock"):
                (self._lease / "uses").unlink(missing_ok=True)
                self._remove_dead_leases()
                self._discard_unused()
            shutil.rmtree(self._lease, ignore_errors=True)

    def scratch(self) -> Path:
        """Make a new folder that lasts as long as the run."""
        return Path(tempfile.mkdtemp(dir=self._lease))

    def claim(self, name: str) -> Path:
        """Keep an item from deletion until this run ends, and return where it is or will be."""
        with _locked(self.folder / "lock"), open(self._lease / "uses", "a", opener=private) as uses:
            uses.write(name + "\n")
        return self.folder / "store" / name

    def claim_address(self, name: str, in_storage: bool) -> str:
        """Claim an item that lies in the study's `storage` if it has one and `in_storage` says so, and else here."""
        if self.storage is None or not in_storage:
            return str(self.claim(name))
        address = address_in(self.storage, self.home_id(), name)
        marker = digest_of(address) + MARKER_SUFFIX
        if not self.claim(marker).exists():
            draft = self.scratch() / "marker"
            draft.write_text(address)
            self.publish(draft, marker)
        return address

    def remove(self, name: str, in_storage: bool) -> None:
        """Delete a folder that this run claimed by `claim_address`, and that no other run knows of."""
        address = self.claim_address(name, in_storage)
        marker = self.folder / "store" / (digest_of(address) + MARKER_SUFFIX)
        if marker.exists():
            remove_marked(marker, self.storage)
        else:
            shutil.rmtree(address)

    def publish(self, built: Path, name: str) -> Path:
        """Move a finished file or folder into the store, unless another run's equal one is there."""
        item = self.claim(name)
        for path in (built, *built.rglob("*")):
            path.chmod(0o700 if path.is_dir() else 0o600)
        try:
            built.replace(item)
        except OSError:
            if not item.is_dir():
                raise
            shutil.rmtree(built)
        return item

    def keep_for(self, study: str, moments: bool = False) -> None:
        """Keep what this run has claimed so far, in place of what the study's last run kept.

        What it claims for the `moments` is listed apart, so that a run which stops before them does not drop them.
        """
        names = self.scratch() / "names"
        with _locked(self.folder / "lock"):
            claimed = (self._lease / "uses").read_text()
            if moments:
                claimed = claimed[self._before_moments :]
            else:
                self._before_moments = len(claimed)
            names.touch(mode=0o600)
            names.write_text(claimed)
            names.replace(self._latest(study + _MOMENTS if moments else study))

    def renew(self, study: str) -> None:
        """Mark the study as recently run, so that what it keeps does not expire."""
        with suppress(FileNotFoundError):
            os.utime(self._latest(study))

    def _latest(self, name: str) -> Path:
        """Locate a study's list of items. Its file name is UTF-8 even where the locale knows only ASCII."""
        return self.folder / "latest" / os.fsdecode(name.encode())

    def home_id(self) -> str:
        """Return the random id that tells this cache's shards from those of other homes in the same storage."""
        path = self.folder / "id"
        with _locked(self.folder / "lock"):
            if not path.exists() or not path.stat().st_size:
                with open(path, "w", opener=private) as file:
                    file.write(uuid.uuid4().hex[:12])
            return path.read_text()

    def _remove_dead_leases(self) -> None:
        for lease in (self.folder / "leases").iterdir():
            if lease != self._lease and not _is_alive(lease):
                shutil.rmtree(lease, ignore_errors=True)

    def _remove_abandoned_workspaces(self) -> None:
        used = self._names_in_use()
        for workspace in self.folder.glob(f"store/*{WORKSPACE_SUFFIX}"):
            if workspace.name not in used:
                shutil.rmtree(workspace, ignore_errors=True)

    def _names_in_use(self) -> set[str]:
        lists = [*self.folder.glob("latest/*"), *self.folder.glob("leases/*/uses")]
        return {name for names in lists for name in names.read_text().splitlines()}

    def _discard_unused(self) -> None:
        studies = [path for path in (self.folder / "latest").iterdir() if not path.name.endswith(_MOMENTS)]
        for rank, study in enumerate(sorted(studies, key=os.path.getmtime, reverse=True)):
            if rank >= KEEP_STUDIES or time.time() - study.stat().st_mtime > KEEP_SECONDS:
                study.with_name(study.name + _MOMENTS).unlink(missing_ok=True)
                study.unlink()
        used = self._names_in_use()
        reachable = True
        for item in list((self.folder / "store").iterdir()):
            if item.name in used:
                continue
            if item.name.endswith(MARKER_SUFFIX):
                reachable = reachable and remove_marked(item, self.storage)
            else:
                # One rename, so that a kill never leaves half an item in the store.
                item.rename(self._lease / item.name)


def private(path: str, flags: int) -> int:
    """Open a file that only its owner may read, as the `opener` of `open`."""
    return os.open(path, flags, 0o600)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    with open(path, "a", opener=private) as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _is_alive(lease: Path) -> bool:
    try:
        with open(lease / "lock", "r+") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except (FileNotFoundError, NotADirectoryError):
        pass
    return False
