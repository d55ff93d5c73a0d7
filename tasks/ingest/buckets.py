"""Brings each patient's events together in one bucket, which a quick hash of the id chooses.

The patients' own ids are dealt by the same hash. So a bucket is matched on its own, and no task needs all the ids.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sslr.arrays import Ints, Keys
from sslr.data.splits import scramble
from tasks.sources.parsing.ids import parse_ids, without_leading_zeros
from tasks.sources.parsing.text import as_text, mask
from tasks.sources.readers.part import whole
from tasks.storage.exchange import Dealt, Piece, collect, deal
from tasks.storage.records import Bucket
from tasks.storage.workspace import Span, StoredArray, Workspace, read_array, read_tables

_MOST_DIGITS = 18
_BYTES_HASHED = 64
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class BucketSummary:
    bucket: Bucket
    counts: Counter[str]
    """Of events, of those that belong to no patient, of ids that match only without their zeros, and of values."""
    days: pa.Table
    """How many events each day has."""


def event_ids(cells: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Read ids as `parse_ids` does, but leave plain integers as they are until their bucket has only a few."""
    if pa.types.is_integer(cells.type) and cells.null_count < len(cells):
        ends = pc.min_max(cells).as_py()
        if ends["min"] >= 0 and ends["max"] < 10**_MOST_DIGITS:
            return cells.cast(pa.int64()), np.zeros(len(cells), bool)
    return parse_ids(cells)


def stacked(tables: list[pa.Table]) -> pa.Table:
    """Stack tables of events. Files may differ in their optional columns, and in how they store ids."""
    if len({table["id"].type for table in tables}) > 1:
        tables = [table.set_column(0, "id", table["id"].cast(pa.large_string())) for table in tables]
    return pa.concat_tables(tables, promote_options="default")


def deal_by_id(table: pa.Table, buckets: int, workspace: Workspace, name: str) -> Dealt:
    """Write each row to the piece of its id's bucket."""
    hashes = _as_numbers(whole(table["id"])) * _GOLDEN_RATIO >> np.uint64(32)
    chosen: Ints = (hashes * np.uint64(buckets) >> np.uint64(32)).view(np.int64)
    return deal(table, chosen, buckets, workspace, name)


def deal_patients(ids: Span, first: int, buckets: int, workspace: Workspace, name: str) -> Dealt:
    """Deal a block of the patients' ids, whose numbers start at `first`."""
    [table] = read_tables([ids])
    numbered = table.append_column("patient", pa.array(np.arange(first, first + len(table), dtype=np.int32)))
    return deal_by_id(numbered.drop_null(), buckets, workspace, name)


def fill_bucket(
    events: list[Piece],
    patients: list[Piece],
    ignores_zeros: bool,
    tokens: StoredArray,
    workspace: Workspace,
    name: str,
) -> BucketSummary:
    """Store a bucket's events with the numbers of their patients and codes. `tokens` are the codes', in order."""
    table = stacked(collect(events))
    ids = pc.dictionary_encode(whole(table["id"]))
    owners, respelled = _owners(as_text(ids.dictionary), pa.concat_tables(collect(patients)), ignores_zeros)
    patient = owners.take(np.asarray(ids.indices))
    table = table.set_column(0, "patient", pa.array(patient))
    table = table.set_column(1, "code", pc.index_in(table["code"], pa.array(read_array(tokens))))
    if (owners < 0).any():
        table = table.filter(patient >= 0)
    table = table.combine_chunks()
    with workspace.writing(name) as writer:
        bucket = Bucket(writer.add_table(table), writer.add_array(np.unique(owners[owners >= 0])))
    counts = Counter(events=len(table), strangers=len(patient) - len(table), respelled=respelled)
    days, events_by_day = np.unique(np.floor(table["time"].to_numpy()), return_counts=True)
    return BucketSummary(bucket, counts + _count_values(table), pa.table({"day": days, "events": events_by_day}))


def _owners(written: pa.Array, patients: pa.Table, ignores_zeros: bool) -> tuple[np.ndarray, int]:
    """Find each id's patient or -1, and count the ids that are a patient's only without leading zeros."""
    theirs = whole(patients["id"])
    if ignores_zeros:
        positions = pc.index_in(without_leading_zeros(written), without_leading_zeros(theirs))
    else:
        positions = pc.index_in(written, theirs)
    owners = patients["patient"].take(positions).fill_null(-1).to_numpy()
    return owners, int(mask(pc.not_equal(theirs.take(positions), written)).sum())


def _count_values(table: pa.Table) -> Counter[str]:
    counts = Counter[str]()
    if "value" in table.column_names:
        has_value = table["value"].is_valid()
        counts.update(values=_true_count(has_value), unreadable=_true_count(pc.is_inf(table["value"])))
        if "is_limit" in table.column_names:
            counts.update(limits=_true_count(pc.and_(has_value, table["is_limit"])))
    if "result" in table.column_names:
        counts.update(results=_true_count(table["result"].is_valid()))
    return counts


def _true_count(condition: pa.ChunkedArray) -> int:
    return int(pc.sum(condition, min_count=0).as_py())


def _as_numbers(ids: pa.Array) -> Keys:
    """Give each id a number that is the same however it is stored, and whatever its leading zeros."""
    if pa.types.is_integer(ids.type):
        return np.asarray(ids).view(np.uint64)
    ids = without_leading_zeros(ids)
    is_number = mask(pc.and_(pc.ascii_is_decimal(ids), pc.less_equal(pc.binary_length(ids), _MOST_DIGITS)))
    numbers = np.empty(len(ids), np.uint64)
    numbers[is_number] = np.asarray(ids.filter(is_number).cast(pa.uint64()))
    if not is_number.all():
        numbers[~is_number] = _hashed_text(ids.filter(~is_number))
    return numbers


def _hashed_text(text: pa.Array) -> Keys:
    """Hash each cell's last bytes, eight at a time. The zeros that fill short cells up add nothing."""
    tails = pc.binary_slice(text.cast(pa.large_binary()), -_BYTES_HASHED, 2**31).view(pa.large_string())
    words = pc.max(pc.binary_length(tails)).as_py() // 8 + 1
    padded = pc.ascii_rpad(tails, 8 * words, "\0").buffers()[2]
    factors = scramble(np.arange(words, dtype=np.uint64)) | np.uint64(1)
    return scramble(np.frombuffer(padded, np.uint64, words * len(text)).reshape(-1, words) @ factors)
