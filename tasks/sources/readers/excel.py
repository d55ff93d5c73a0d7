"""Excel workbooks. Error cells and formulas never calculated stay visible, so they cannot pass for blanks."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from schemas.names import did_you_mean, fold
from sslr.errors import InputError
from tasks.sources.parsing.numbers import decimal_marks
from tasks.sources.readers import grid
from tasks.sources.readers.part import Batch, Part, Request, damaged, import_extra

Sheets = dict[str, list[list[Any]]]
_ERROR = "#VALUE!"


class ExcelPart(Part):
    def __init__(self, request: Request) -> None:
        cells = _chosen_sheet(_read_workbook(request), request)
        width = max(map(len, cells))
        rows = [[_as_text(cell) for cell in row] + [""] * (width - len(row)) for row in cells]
        if request.source.header_row is None:
            position = grid.header_position(rows[: grid.SAMPLE_ROWS], request.expected)
        else:
            position = min(request.source.header_row, len(rows)) - 1
        grid.accept_header(rows, position, request)
        super().__init__(request, rows[position])
        self._rows = grid.as_batch(list(range(position + 2, len(rows) + 1)), rows[position + 1 :], width)
        sample = cells[position + 1 : position + grid.SAMPLE_ROWS]
        self.conventions.marks = decimal_marks([cell for row in sample for cell in row if isinstance(cell, str)])

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        for batch in grid.table_rows(iter([self._rows]), self.label, self.request.findings):
            yield Batch(batch.rows, [batch.columns[position] for position in positions])


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # A stored number is never in doubt, so it must not be spelled like thousands.
        return text + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    return cell.isoformat() if isinstance(cell, datetime.date) else "" if cell is None else str(cell)


def _read_workbook(request: Request) -> Sheets:
    is_modern = zipfile.is_zipfile(request.path)
    library = import_extra("openpyxl" if is_modern else "xlrd", "excel", request.label)
    try:
        return _read_xlsx(library, request) if is_modern else _read_xls(library, request)
    except Exception as error:  # The readers have no common base for their errors.
        if getattr(error, "errno", None) or isinstance(error, MemoryError):
            raise
    raise damaged(request.label, "an .xlsx or .xls workbook without a password")


def _read_xlsx(openpyxl: Any, request: Request) -> Sheets:
    sheets = {}
    with request.path.open("rb") as file:
        values, formulas = (
            openpyxl.load_workbook(file, read_only=True, data_only=calculated) for calculated in (True, False)
        )
        has_formulas = _has_formulas(request)
        for sheet in values.worksheets:
            # Some programs record too small a size, which would cut the table short.
            sheet.reset_dimensions()
            rows = [list(row) for row in sheet.iter_rows()]
            sheets[sheet.title] = [[cell.value for cell in row] for row in rows]
            if has_formulas:
                formulas[sheet.title].reset_dimensions()
                for cell in (cell for row in formulas[sheet.title].iter_rows() for cell in row):
                    if cell.data_type == "f":
                        result = rows[cell.row - 1][cell.column - 1]
                        if result.value is None and result.data_type == "n":
                            sheets[sheet.title][cell.row - 1][cell.column - 1] = _ERROR
    return sheets


def _has_formulas(request: Request) -> bool:
    with zipfile.ZipFile(request.path) as archive:
        names = [name for name in archive.namelist() if "worksheets/" in name]
        return any(re.search(rb"[<:]f[ >/]", archive.read(name)) for name in names)


def _read_xls(xlrd: Any, request: Request) -> Sheets:
    book = xlrd.open_workbook(request.path, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return _ERROR if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    return {sheet.name: [list(map(value, row)) for row in sheet.get_rows()] for sheet in book.sheets()}


def _chosen_sheet(sheets: Sheets, request: Request) -> list[list[Any]]:
    """The sheet that is named, or else the one that has the study's columns."""
    if wanted := request.source.sheet:
        named = {name: rows for name, rows in sheets.items() if fold(name) == fold(wanted)}
        if not named:
            raise InputError(f"{request.label} has no sheet {wanted!r}.{did_you_mean(wanted, sheets)}")
        sheets = named
    found = {
        name: max(grid.names_found([*map(_as_text, row)], request.expected) for row in rows[: grid.SAMPLE_ROWS])
        for name, rows in sheets.items()
        if any(cell not in (None, "") for row in rows for cell in row)
    }
    if not found:
        raise InputError(f"{request.label} is empty. Export it again, or correct `sheet`.")
    best = [name for name, count in found.items() if count == max(found.values())]
    if len(best) > 1:
        raise InputError(f"{request.label} has {len(best)} sheets that may hold the table. Set `sheet`.")
    if len(found) > 1:
        request.findings.warn(f"Only the sheet {best[0]!r} of {request.label} was read. Set `sheet` to choose.")
    return sheets[best[0]]
