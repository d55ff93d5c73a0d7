"""Finds the table in a grid of text that may also hold a title, blank rows, totals and notes."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from schemas.findings import Findings
from schemas.names import fold
from sslr.errors import InputError
from tasks.sources.parsing.text import MISSING
from tasks.sources.readers.part import Batch, Request

SAMPLE_ROWS = 100
_TOTALS = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|median|sd|min|max|count):?")
_FOOTER_ROWS = 50
_RULER = "-=+ "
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


def header_at(rows: list[list[str]], position: int, request: Request) -> tuple[list[str], int]:
    """The names, and the position of the first row of data. Refuses data, whose values would be shown as names."""
    header, first, end = rows[position], position, position + 1
    is_vouched_for = request.source.header_row or names_found(header, request.expected)
    if not filled(header) or (_numbers(header) > len(header) / 4 and not is_vouched_for):
        raise InputError(f"{request.label} has no row of column names. Add one, or set `header_row`.")
    if request.source.header_rows != 1:
        for upper in (position, position - 1):
            if 0 <= upper < len(rows) - 1 and (joined := _joined(rows[upper], rows[upper + 1], request.expected)):
                header, first, end = joined, upper, upper + 2
                break
    end = min(max(end, first + (request.source.header_rows or 1)), len(rows))
    request.findings.drop_rows(request.label, sum(filled(row) > 0 for row in rows[:first]), "above the header")
    return header, end


def warn_of_a_second_header(body: list[list[str]], request: Request) -> None:
    """A row of units or questions has words where all the rows below it have numbers."""
    if request.source.header_rows or len(body) < 10 or _numbers(body[0]):
        return
    below = [row for row in body[3:] if len(row) == len(body[0])]
    words = [at for at, cell in enumerate(body[0]) if fold(cell) not in MISSING and cell.strip(_RULER)]
    if sum(0 < _numbers(cells) == filled(cells) for cells in ([row[at] for row in below] for at in words)) > 1:
        request.findings.warn(
            "layout",
            request.label,
            f"The row below the names in {request.label} looks like a second header row. Set `header_rows` for this "
            "file to the number of rows that the header takes.",
        )


def is_prose(cell: str) -> bool:
    return bool(re.search(r"[^\W\d]{2}[:,.]? +\S|[^\W\d]:$", cell.strip()))


def table_rows(batches: Iterator[Batch], label: str, findings: Findings) -> Iterator[Batch]:
    """Without blank rows, and without totals and notes at the end."""
    last = None
    for batch in batches:
        kept = _without_blank_rows(batch, label, findings)
        if len(kept.rows):
            if last:
                yield last
            last = kept
    if last:
        yield _without_footer(last, label, findings)


def drop_notes(label: str, rows: list[int], findings: Findings) -> None:
    if rows:
        findings.drop_rows(label, len(rows), "totals or notes below the table")
        text = f"The end of {label} holds a total or a note, which was left out. Check that it is no patient."
        findings.warn("layout", label, text)


def _numbers(row: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(fold(cell))) for cell in row)


def _joined(upper: list[str], lower: list[str], expected: frozenset[str]) -> list[str] | None:
    """One row of names from two, of which the upper has titles over groups of columns and the lower has gaps."""
    pairs = [(top.strip(), name.strip()) for top, name in zip_longest(upper, lower, fillvalue="")]
    names = [name or top for top, name in pairs]
    fill_each_other = any(top and not name for top, name in pairs) and any(name and not top for top, name in pairs)
    if (
        not fill_each_other
        or filled(upper) < 2
        or _numbers(upper)
        or _numbers(lower)
        or not all(names[1 : filled(names)])
    ):
        return None
    finds_more = names_found(names, expected) > max(names_found(row, expected) for row in (upper, lower))
    if not finds_more and (next(name for top, name in pairs if top) or names_found(upper, expected) < bool(expected)):
        return None
    titles = [next((top for top, _ in pairs[at::-1] if top), "") for at in range(len(pairs))]
    counts = Counter(map(fold, names))
    return [
        f"{title} {name}" if name and counts[fold(name)] > 1 else name
        for title, name in zip(titles, names, strict=True)
    ]


def _without_blank_rows(batch: Batch, label: str, findings: Findings) -> Batch:
    blank = np.ones(len(batch.rows), bool)
    for cells in batch.columns:
        blank &= pc.equal(pc.utf8_trim_whitespace(cells), "").to_numpy(zero_copy_only=False)
        if not blank.any():
            return batch
    findings.drop_rows(label, int(blank.sum()), "blank")
    kept = pa.array(~blank)
    return Batch(batch.rows[~blank], [cells.filter(kept) for cells in batch.columns])


def _without_footer(batch: Batch, label: str, findings: Findings) -> Batch:
    end = len(batch.rows)
    while end > max(len(batch.rows) - _FOOTER_ROWS, 1) and _is_footer(batch, end - 1):
        end -= 1
    drop_notes(label, batch.rows[end:].tolist(), findings)
    return Batch(batch.rows[:end], [cells[:end] for cells in batch.columns])


def _is_footer(batch: Batch, row: int) -> bool:
    texts = [(cells, text) for cells in batch.columns if (text := fold(cells[row].as_py()))]
    if not texts:
        return False
    cells, first = texts[0]
    is_note = len(texts) == 1 and len(batch.columns) > 1 and is_prose(first) and not is_prose(cells[0].as_py())
    return is_note or (bool(_TOTALS.fullmatch(first)) and pc.index(cells, cells[row]).as_py() == row)


def as_batch(numbers: list[int], rows: list[list[str]], width: int) -> Batch:
    columns = list(zip(*rows, strict=True)) if rows else [()] * width
    return Batch(np.array(numbers, np.int64), [pa.array(cells, pa.string()) for cells in columns])
