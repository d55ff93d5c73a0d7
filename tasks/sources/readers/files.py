"""Finds the files behind a path, and tells their formats."""

import glob
from pathlib import Path
from typing import Literal

from schemas.names import did_you_mean
from sslr.errors import InputError

Format = Literal["text", "parquet", "excel", "sas", "xport", "stata", "spss", "duckdb"]

COMPRESSIONS = (".gz", ".bz2", ".xz")
_FORMATS: dict[str, Format] = {
    ".csv": "text",
    ".tsv": "text",
    ".tab": "text",
    ".txt": "text",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".xlsx": "excel",
    ".xlsm": "excel",
    ".xls": "excel",
    ".sas7bdat": "sas",
    ".xpt": "xport",
    ".dta": "stata",
    ".sav": "spss",
    ".zsav": "spss",
    ".duckdb": "duckdb",
}


def suffix_of(path: Path) -> str:
    name = Path(path.name.lower())
    return Path(name.stem).suffix if name.suffix in COMPRESSIONS else name.suffix


def is_table_file(path: Path) -> bool:
    return suffix_of(path) in _FORMATS


def format_of(path: Path) -> Format:
    """By content where that tells, since exports often carry the wrong extension."""
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith(b"PAR1\x15"):
        return "parquet"
    if start[8:12] == b"DUCK":
        return "duckdb"
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "excel"
    by_name = _FORMATS.get(suffix_of(path), "text")
    return "text" if by_name == "excel" else by_name


def files_at(location: str) -> list[Path]:
    """A file, the tables in a folder and below it, or the matches of a glob, in a fixed order."""
    path = Path(location)
    if path.is_file():
        return [path]
    if path.is_dir():
        files = [file for file in _visible(path, "**/*") if is_table_file(file) or _is_bare_part(file)]
        # Notes beside Parquet files are not part of the table.
        if any(suffix_of(file) != ".txt" for file in files):
            files = [file for file in files if suffix_of(file) != ".txt"]
        if not files:
            raise InputError(f"The folder {path} holds no table. Check the path in the study.")
        return files
    # Only the part that does not exist is a pattern: folders may have brackets in their names.
    root = next(parent for parent in path.parents if parent.is_dir())
    if files := _visible(root, str(path.relative_to(root))):
        return files
    hint = did_you_mean(path.relative_to(root).parts[0], [entry.name for entry in root.iterdir()])
    raise InputError(f"There is no file {path}. Paths are relative to the study file.{hint}")


def _visible(root: Path, pattern: str) -> list[Path]:
    """Without the bookkeeping files of Spark and Office."""
    found = [Path(name) for name in glob.glob(pattern, root_dir=root, recursive=True)]
    wanted = [name for name in found if not any(part.startswith(("_", "~$")) for part in name.parts)]
    return sorted(root / name for name in wanted if (root / name).is_file())


def _is_bare_part(file: Path) -> bool:
    return not file.suffix and format_of(file) == "parquet"
