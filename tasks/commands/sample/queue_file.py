"""A queue as the file that reviewers fill in: CSV or Excel, readable by its owner only, with text kept as text."""

import csv
import os
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

from schemas.findings import Findings
from schemas.names import fold
from schemas.study.model import Study
from schemas.study.sources import Source
from sslr.errors import InputError
from tasks.commands.sample.drawing import Drawn
from tasks.report.export import spreadsheet_cell
from tasks.sources.parsing.text import as_text
from tasks.sources.queue_codes import CODE_COLUMN, POSITION_COLUMN, decode
from tasks.sources.readers.opening import open_parts
from tasks.sources.readers.part import import_extra

Cell = str | int | float | None
Work = dict[str, dict[str, str]]


def id_column_of(study: Study) -> str:
    """Name the column by which reviewers find the charts."""
    name = study.id
    if tables := study.tables:
        own = tables.labels.id if tables.labels else None
        name = own or study.id or tables.standard_id
    if name is None:
        raise InputError("A queue needs `id` in the study, by which reviewers find the charts.")
    return name


def require_writable(path: Path, study: Study, scratch: Path) -> None:
    """Refuse a path that a queue cannot be written to. Only a queue that nobody has written in may be replaced."""
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"{path.name} must end in .csv or .xlsx.")
    if path.suffix.lower() == ".xlsx":
        import_extra("openpyxl", "excel", path.name)
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no such folder. Choose another --output.")
    if path.exists():
        try:
            work = work_in(Source(path=str(path)), id_column_of(study), scratch)
        except InputError:
            work = None
        if work is None or any(work.values()):
            raise InputError(
                f"{path} exists, and is not an untouched queue, so it was left as it is. Choose another --output. "
                "If it is the study's `tables.labels`, its outcomes and notes are copied into the new file."
            )


def work_in(source: Source, id_column: str, scratch: Path) -> Work | None:
    """Read what has been written in each row of a queue, by id and column. None if it is no sound queue."""
    own = {fold(id_column), POSITION_COLUMN, CODE_COLUMN}
    work: Work = {}
    for part in open_parts(source, frozenset(own), scratch, Findings()):
        keys, positions = [fold(name) for name in part.names], list(range(len(part.names)))
        if CODE_COLUMN not in keys:
            return None
        read = part.by_column(positions)[1]
        for row in zip(*(as_text(read(position)).to_pylist() for position in positions), strict=True):
            if (entry := decode(row[keys.index(CODE_COLUMN)])) is None:
                return None
            cells = zip(part.names, keys, row, strict=True)
            work[entry.id] = {name or "notes": text for name, key, text in cells if text and key not in own}
    return work


def write_queue(path: Path, study: Study, drawn: Drawn, work: Work) -> None:
    """Write the queue whole or not at all, with the labels so far and the `work` in an older file."""
    rows = _rows(study, drawn, work)
    try:
        descriptor, draft = tempfile.mkstemp(path.suffix, f".{path.stem}-", path.parent)
    except PermissionError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}). Choose another --output.") from None
    try:
        os.close(descriptor)
        write = _write_excel if path.suffix.lower() == ".xlsx" else _write_csv
        write(Path(draft), rows)
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)


def _rows(study: Study, drawn: Drawn, work: Work) -> list[list[Cell]]:
    """Lay out the header and a row for each entry: a column for each variable from the charts, then the notes."""
    variables = drawn.variables
    written_in = dict.fromkeys(name for cells in work.values() for name in cells)
    notes = [name for name in written_in if fold(name) not in map(fold, variables)]
    rows: list[list[Cell]] = [[POSITION_COLUMN, id_column_of(study), *variables, *notes, CODE_COLUMN]]
    for entry in drawn.entries:
        written = work.get(entry.id, {})
        by_key = {fold(name): text for name, text in written.items()}
        # Where there is no label there may be the mark of a chart that could not be judged.
        answers = [
            by_key.get(fold(name)) if label is None else _as_written(study, name, label)
            for name, label in zip(variables, drawn.labels.get(entry.id, [None] * len(variables)), strict=True)
        ]
        rows.append([entry.position or None, entry.id, *answers, *map(written.get, notes), entry.code])
    return rows


def _as_written(study: Study, variable: str, value: float | str) -> Cell:
    """Write a label so that the study's `replace`, which is applied to the queue too, gives it back."""
    rule = next((rule for name, rule in study.columns.items() if fold(name) == fold(variable)), None)
    plain = int(value) if isinstance(value, float) and value.is_integer() else value
    if rule and str(plain) in rule.replace:
        otherwise = value if isinstance(value, str) else f"{value:.1e}"
        return next((entry for entry, meant in rule.replace.items() if meant == str(plain)), otherwise)
    return plain


def spreadsheets_would_change(ids: Sequence[str]) -> bool:
    """Tell whether an id has leading zeros, is a long number, or looks like a date or a power of ten."""
    return any(re.fullmatch(r"0\d+|\d{12,}|\d+[eE]\d+|\d{1,4}[-/.]\d{1,4}([-/.]\d{1,4})?", text) for text in ids)


def _write_csv(path: Path, rows: list[list[Cell]]) -> None:
    # Excel needs the mark to read anything but ASCII.
    is_ascii = all(str(cell).isascii() for row in rows for cell in row)
    with path.open("w", encoding="utf-8" if is_ascii else "utf-8-sig", newline="") as file:
        csv.writer(file).writerows([map(spreadsheet_cell, row) for row in rows])


def _write_excel(path: Path, rows: list[list[Cell]]) -> None:
    workbook = import_extra("openpyxl", "excel", path.name).Workbook()
    sheet = workbook.active
    sheet.title, sheet.freeze_panes = "queue", "A2"
    for number, row in enumerate(rows, 1):
        for column, value in enumerate(row, 1):
            cell = sheet.cell(number, column, value)
            if isinstance(value, str):
                # Otherwise text that starts with = is a formula.
                cell.data_type, cell.number_format = "s", "@"
    for letter in "ABC":
        sheet.column_dimensions[letter].width = 22
    workbook.save(path)
