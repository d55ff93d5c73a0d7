"""Fills in a queue's file as a reviewer would, from the `outcomes.csv` beside it."""

import openpyxl
import pandas as pd

FORMATS = ("csv", "xlsx")


def read_queue(path):
    return (pd.read_csv if path.suffix == ".csv" else pd.read_excel)(path, dtype=str, keep_default_na=False)


def review_rows(path, stop, unclear=(), notes=None):
    """Gives a verdict to each of the first `stop` rows that has none. Rows are counted from 0."""
    queue, outcomes = read_queue(path), pd.read_csv(path.with_name("outcomes.csv"), index_col="patient").event
    cells = {
        (row, "event"): "?" if row in unclear else int(outcomes[queue.patient[row]])
        for row in range(stop)
        if not queue.event[row]
    }
    cells |= {(row, "note"): text for row, text in (notes or {}).items()}
    if "note" not in queue:
        queue["note"] = ""
    if path.suffix == ".csv":
        for place, value in cells.items():
            queue.loc[place] = str(value)
        queue.to_csv(path, index=False)
        return
    # Edited in place, so that the workbook stays the one that sslr wrote.
    workbook, columns = openpyxl.load_workbook(path), list(queue.columns)
    workbook.active.cell(1, columns.index("note") + 1, "note")
    for (row, column), value in cells.items():
        workbook.active.cell(row + 2, columns.index(column) + 1, value)
    workbook.save(path)
