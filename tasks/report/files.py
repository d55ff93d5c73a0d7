"""A version's folder. It is a copy of what the warehouse holds, and appears whole or not at all."""

import hashlib
import os
import re
import shutil
from pathlib import Path

from tasks.storage.home import OWNER_ONLY, Home
from tasks.storage.warehouse.report_tables import StoredVersion

PAGE, DATA = "report.html", "report.json"


def version_folder(home: Home, study: str, version: int) -> Path:
    """Return where a version's files belong, whether or not they are there."""
    return home.root / "reports" / folder_name(study) / f"v{version:04d}"


def folder_name(study: str) -> str:
    """Turn a study's name into one that is safe as a path, and distinct even where the file system ignores case."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,79}", study):
        return study
    readable = re.sub(r"[^A-Za-z0-9_-]+", "-", study).strip("-")[:60] or "study"
    return f"{readable}.{hashlib.sha256(study.encode()).hexdigest()[:8]}"


def is_complete(folder: Path) -> bool:
    """Tell whether a version's folder holds both its page and its JSON."""
    return (folder / PAGE).is_file() and (folder / DATA).is_file()


def write_draft(home: Home, stored: StoredVersion) -> Path:
    """Write both files out of sight. There is one draft, so hold the warehouse's write lock."""
    draft = home.folder("cache") / "report-draft"
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(mode=OWNER_ONLY)
    for name, text in ((DATA, stored.report_json), (PAGE, stored.report_html)):
        with (draft / name).open("wb") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
        (draft / name).chmod(0o400)
    return draft


def move_into_place(draft: Path, folder: Path) -> None:
    """Rename the draft to the version's folder. If that exists, add only the files that it lacks."""
    if not folder.exists():
        draft.rename(folder)
        return
    for name in (DATA, PAGE):
        if not (folder / name).exists():
            (draft / name).rename(folder / name)
    shutil.rmtree(draft)
