import os

import numpy as np
import pyarrow as pa
import pytest

from sslr.errors import RunError
from tasks.storage.exchange import collect, deal, pieces_for
from tasks.storage.workspace import Workspace

RECEIVERS = 4


def sent(number, scale, rows):
    """Senders whose numbers pack into different types. Nothing goes to the last receiver."""
    row = np.arange(rows)
    table = {"sender": np.full(rows, number), "row": row, "value": row * scale, "word": pa.array(row).cast(pa.string())}
    return pa.table(table), row % (RECEIVERS - 1)


def test_each_receiver_gets_its_rows_whole_and_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr("tasks.storage.exchange._ROWS_SORTED_AT_A_TIME", 1)
    monkeypatch.setattr("tasks.storage.exchange._FEWEST_ROWS_PER_SLICE", 5)
    senders = [sent(0, 1.0, 50), sent(1, 0.1, 300), sent(2, 1.0, 0), sent(3, 1.0, 70)]
    dealt = [deal(*each, RECEIVERS, Workspace(str(tmp_path)), str(at)) for at, each in enumerate(senders)]
    for receiver in range(RECEIVERS):
        expected = pa.concat_tables(table.filter(receivers == receiver) for table, receivers in senders)
        assert pa.concat_tables(collect(pieces_for(receiver, dealt))).sort_by("sender").equals(expected)


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    dealt = deal(*sent(0, 1.0, 50), RECEIVERS, Workspace(str(tmp_path)), "rows")
    os.truncate(dealt.address, dealt.starts[1] + 10)
    with pytest.raises(RunError, match="cut short"):
        collect(pieces_for(1, [dealt]))
