"""Finds the studies of a batch."""

from collections.abc import Sequence
from pathlib import Path

from schemas.study.loading import load_study
from sslr.errors import InputError


def study_files(folder: Path) -> list[Path]:
    """List a folder's YAML files by name, except hidden ones and `prefect.yaml`. Refuse a folder with none."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the folder that holds the study files.")
    files = [
        file
        for file in sorted(folder.iterdir())
        if file.suffix.lower() in (".yaml", ".yml") and not file.name.startswith(".") and file.name != "prefect.yaml"
    ]
    if not files:
        raise InputError(f"{folder} holds no .yaml or .yml study files.")
    return files


def name_clashes(files: Sequence[Path]) -> dict[Path, str]:
    """Give a reason to refuse each file that repeats an earlier one's study name: they would share one history."""
    first_with_name: dict[str, Path] = {}
    clashes = {}
    for file in files:
        try:
            name = load_study(file).name
        except (InputError, OSError):
            continue  # Its own run reports this.
        first = first_with_name.setdefault(name, file)
        if first != file:
            clashes[file] = f"Its name, {name!r}, is also that of {first.name}. Give each study its own `name`."
    return clashes
