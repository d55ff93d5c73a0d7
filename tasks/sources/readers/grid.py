"""Finds the table in a grid of text that may also hold a title, blank rows and a line of totals."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from schemas.findings import Findings
from schemas.names import fold
from sslr.errors import InputError
from tasks.sources.readers.part import Batch, Request

SAMPLE_ROWS = 100
_TOTALS = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average):?")
_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?")


def filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(row) for row in rows if filled(row) > 1)
    return max(widths, key=lambda width: (widths[width], width), default=1)


def names_found(row: list[str], expected: frozenset[str]) -> int:
    return len({fold(cell) for cell in row} & expected) if expected else 0


def header_position(rows: list[list[str]], expected: frozenset[str]) -> int:
    """The row with most of the study's names, or else the first that is about as full as any."""
    scores = [(names_found(row, expected), filled(row)) for row in rows]
    if max(scores)[0]:
        return scores.index(max(scores))
    fullest = max(count for _, count in scores)
    return next(position for position, (_, count) in enumerate(scores) if count > 0.7 * fullest or not fullest)


def accept_header(rows: list[list[str]], position: int, request: Request) -> None:
    """List what is above the header. Refuse a row of data, whose values would be shown as names."""
    header = rows[position]
    numbers = sum(bool(_NUMBER.fullmatch(fold(cell))) for cell in header)
    is_vouched_for = request.source.header_row or names_found(header, request.expected)
    if not filled(header) or (numbers > len(header) / 4 and not is_vouched_for):
        raise InputError(f"{request.label} has no row of column names. Add one, or set `header_row`.")
    above = sum(filled(row) > 0 for row in rows[:position])
    request.findings.drop_rows(request.label, above, "above the header")


def table_rows(batches: Iterator[Batch], label: str, findings: Findings) -> Iterator[Batch]:
    """Without blank rows, and without a last row of totals."""
    last = None
    for batch in batches:
        kept = _without_blank_rows(batch, label, findings)
        if len(kept.rows):
            if last:
                yield last
            last = kept
    if last and _ends_in_totals(last):
        findings.drop_rows(label, 1, "a last row of totals")
        findings.warn(f"The last row of {label} is labelled as a total, and was left out.")
        last = Batch(last.rows[:-1], [cells[:-1] for cells in last.columns])
    if last:
        yield last


def _without_blank_rows(batch: Batch, label: str, findings: Findings) -> Batch:
    blank = np.ones(len(batch.rows), bool)
    for cells in batch.columns:
        blank &= pc.equal(pc.utf8_trim_whitespace(cells), "").to_numpy(zero_copy_only=False)
        if not blank.any():
            return batch
    findings.drop_rows(label, int(blank.sum()), "blank")
    kept = pa.array(~blank)
    return Batch(batch.rows[~blank], [cells.filter(kept) for cells in batch.columns])


def _ends_in_totals(batch: Batch) -> bool:
    for cells in batch.columns:
        if text := fold(cells[-1].as_py()):
            return bool(_TOTALS.fullmatch(text)) and pc.index(cells, cells[-1]).as_py() == len(cells) - 1
    return False


def as_batch(numbers: list[int], rows: list[list[str]], width: int) -> Batch:
    columns = list(zip(*rows, strict=True)) if rows else [()] * width
    return Batch(np.array(numbers, np.int64), [pa.array(cells, pa.string()) for cells in columns])
