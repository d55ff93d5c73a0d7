"""CSV, TSV and their relatives. Every cell is read as text, and every line is accounted for."""

import csv
import io
import itertools
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from schemas.findings import Problem
from sslr.errors import InputError
from tasks.sources.parsing.numbers import decimal_marks
from tasks.sources.readers import grid
from tasks.sources.readers.charset import detect_encoding, open_text
from tasks.sources.readers.part import Batch, Part, Request, damaged

_DELIMITERS = ",;\t| "
# What database clients and Markdown put around a table.
_DECORATION = re.compile(r"\(\d+ rows?( affected)?\)|```\w*|\x1a|(?=.*--)[-+|,; \t]+")

csv.field_size_limit(1 << 30)


class DelimitedPart(Part):
    def __init__(self, request: Request) -> None:
        self.request = request
        with self._explained():
            self._encoding = detect_encoding(request)
        with self._open() as file:
            lines = list(itertools.islice(file, grid.SAMPLE_ROWS + (request.source.header_row or 0)))
        if not any(line.strip() for line in lines):
            raise InputError(f"{request.label} is empty. Export it again.")
        if any("\0" in line for line in lines):
            raise damaged(request.label, "a table in a format that sslr reads")
        self._delimiter = request.source.delimiter or self._detect_delimiter(lines)
        header, body = self._split_sample(lines)
        super().__init__(request, header)
        self.conventions.marks = decimal_marks([cell for row in body for cell in row])
        self.conventions.semicolons = self._delimiter == ";"
        self._width = grid.usual_width(body) if any(grid.filled(row) > 1 for row in body) else len(header)

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        for batch in grid.table_rows(self._all_rows(), self.label, self.request.findings):
            yield Batch(batch.rows, [batch.columns[position] for position in positions])

    def _detect_delimiter(self, lines: list[str]) -> str:
        if declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0], re.IGNORECASE):
            return declared[1]

        def score(delimiter: str) -> tuple[bool, int, bool, float, int]:
            rows = [row for _, row in _records(lines, delimiter) if grid.filled(row)] or [[""]]
            position = grid.header_position(rows, self.request.expected)
            header, body = rows[position], rows[position:]
            regular = sum(len(row) == len(header) + self._has_row_names(lines, delimiter) for row in body[1:]) / max(
                1, len(body) - 1
            )
            found = grid.names_found(header, self.request.expected)
            # Words in a title or a name are split by spaces too, so spaces must explain every row.
            is_plausible = len(header) > 1 and (delimiter != " " or (len(body) > 1 and regular > 0.9))
            return is_plausible, found, delimiter != " ", regular, len(header)

        return max((mark for mark in _DELIMITERS if mark == "," or mark in "".join(lines)), key=score)

    def _split_sample(self, lines: list[str]) -> tuple[list[str], list[list[str]]]:
        request = self.request
        starts, rows = map(list, zip(*_records(lines, self._delimiter), strict=True))
        if request.source.header_row is None:
            position = grid.header_position(rows, request.expected)
        elif request.source.header_row in starts:
            position = starts.index(request.source.header_row)
        else:
            raise InputError(f"{request.label} has no row {request.source.header_row}. Correct `header_row`.")
        grid.accept_header(rows, position, request)
        self._first_line = starts[position + 1] if position + 1 < len(starts) else len(lines) + 1
        unnamed = [""] * (position == 0 and self._has_row_names(lines, self._delimiter))
        return unnamed + rows[position], rows[position + 1 :]

    @staticmethod
    def _has_row_names(lines: list[str], delimiter: str) -> bool:
        """R's write.table starts each row with its quoted number, and gives that column no header."""
        widths = [len(row) for _, row in _records(lines[:2], delimiter)]
        is_shifted = len(widths) == 2 and widths[1] == widths[0] + 1 and delimiter in " \t"
        return is_shifted and lines[0].startswith('"') and lines[1].startswith('"1"')

    def _all_rows(self) -> Iterator[Batch]:
        line = self._first_line
        with self._open() as file:
            for _ in range(line - 1):
                file.readline()
            while text := _next_block(file, _block_size(self._width)):
                count = text.count("\n")
                yield self._regular_rows(text, line, count) or self._irregular_rows(text, line)
                line += count

    def _regular_rows(self, text: str, first_line: int, count: int) -> Batch | None:
        """The quick way, for a block in which each line is one complete row."""
        width, has_quotes = len(self.names), '"' in text
        if self._width < width or self._delimiter == " " or _DECORATION.fullmatch(text[: text.find("\n")]):
            return None
        if has_quotes and (f'{self._delimiter} "' in text or text[text.rfind("\n", 0, -1) + 1 :].count('"') % 2):
            return None
        names, encoded = [str(position) for position in range(self._width)], text.encode()
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(encoded),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(encoded) + 1),
                pyarrow.csv.ParseOptions(delimiter=self._delimiter, ignore_empty_lines=False, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        columns = [cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks() for cells in table]
        if len(table) != count or any(cells.unique().to_pylist() != [""] for cells in columns[width:]):
            return None
        return Batch(np.arange(first_line, first_line + count), columns[:width])

    def _irregular_rows(self, text: str, first_line: int) -> Batch:
        width, findings = len(self.names), self.request.findings
        named = max(position for position, name in enumerate(self.names) if name) + 1
        numbers, rows = [], []
        lines = io.StringIO(text).readlines()
        for start, row in _records(lines, self._delimiter):
            number, joined = first_line + start - 1, self._delimiter.join(row)
            if not joined.strip(self._delimiter + " \t"):
                findings.drop_rows(self.label, 1, "blank")
            elif _DECORATION.fullmatch(joined.strip()):
                findings.drop_rows(self.label, 1, "a ruler or a footer")
            elif "\n" in joined and self._swallows_rows(lines[start - 1 : start + joined.count("\n")]):
                self._refuse(number, "a quotation mark is never closed", "Close it, or remove it.")
            elif len(row) < named or any(cell.strip() for cell in row[width:]) or len(row) > max(width, self._width):
                remedy = "Quote cells that hold the delimiter, remove notes, or set `delimiter` or `header_row`."
                self._refuse(number, f"rows without the header's {named} cells", remedy)
            else:
                numbers.append(number)
                rows.append((row + [""] * width)[:width])
        return grid.as_batch(numbers, rows, width)

    def _swallows_rows(self, lines: list[str]) -> bool:
        """Whether a row of several lines is really several rows, joined by a stray quotation mark."""
        try:
            next(csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            return True
        return all(line.count(self._delimiter) == self._width - 1 for line in lines)

    def _refuse(self, line: int, rule: str, remedy: str) -> None:
        self.request.findings.add(Problem(table=self.label, rule=rule, remedy=remedy, count=1, rows=[line]))

    @contextmanager
    def _open(self) -> Iterator[IO[str]]:
        with self._explained(), open_text(self.request.path, *self._encoding) as file:
            yield file

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except UnicodeError:
            label = self.request.label
            raise InputError(f"{label} is not valid {self._encoding[0]}. Set its `encoding`.") from None
        except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
            if getattr(error, "errno", None):
                raise
            raise damaged(self.request.label, "a compressed table") from None


def _records(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the line on which it starts."""
    if delimiter == " ":
        lines = [line.strip(" \n") + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 1
    for row in reader:
        yield start, row
        start = reader.line_num + 1


def _block_size(width: int) -> int:
    """In characters. Each block costs time for each column, so wide files get larger ones."""
    return max(1 << 24, 10_000 * width)


def _next_block(file: IO[str], size: int) -> str:
    """Whole lines, ending outside quotes."""
    pieces = [file.read(size), file.readline()]
    quotes = sum(piece.count('"') for piece in pieces)
    while quotes % 2 and len(pieces) < 10_000 and (line := file.readline()):
        pieces.append(line)
        quotes += line.count('"')
    text = "".join(pieces)
    return text if not text or text.endswith("\n") else text + "\n"
