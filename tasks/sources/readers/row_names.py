"""R's write.table starts each row with its name, and gives that column no header."""

import re

from schemas.names import fold
from sslr.errors import InputError
from tasks.sources.readers.part import Request


def has_row_names(header: list[str], body: list[list[str]], lines: list[str], request: Request) -> bool:
    """Tell whether each row starts with a name that the header has no cell for.

    `lines` are the header and the body as written. A wrong guess would shift every column, so a doubt stops.
    """
    if request.source.row_names is not None:
        return request.source.row_names
    full = [(row, line) for row, line in zip(body, lines[1:], strict=True) if len(row) > 1]
    longer = [(row, line) for row, line in full if len(row) == len(header) + 1]
    if len(longer) <= len(full) * 0.9:
        return False
    first, second = ([row[position] for row, _ in longer] for position in (0, 1))
    if len(set(first)) < len(first):
        return False
    is_quoted = lines[0].startswith('"') and all(line.startswith('"') for _, line in longer)
    are_numbers = all(name.isdecimal() for name in first)
    if not any(row[-1].strip() for row, _ in longer):
        # Rows that end in a delimiter look the same, and are far more common.
        has_bare_numbers = any(re.search(r"[,;\t| ]-?\d", re.sub('"[^"]*"', "", line)) for _, line in longer)
        is_counter = first == [str(number + 1) for number in range(len(first))]
        if not (is_quoted and has_bare_numbers and is_counter) and not (are_numbers and _are_ids(second)):
            return False
    elif is_quoted or (are_numbers and _are_ids(second) and fold(header[0]) in request.expected):
        return True
    raise InputError(
        f"Each row of {request.label} has one cell more than its header. If the first cell is a row name, as R writes "
        "them, set `row_names: true` for this file. If a name is missing or the last cell is empty, add the name or "
        "set `row_names: false`."
    )


def _are_ids(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) and not any(re.fullmatch(r"-?\d*[.,]\d+|", cell) for cell in cells)
