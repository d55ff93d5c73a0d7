"""Who the patients are, and which of them each row of another table belongs to."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from schemas.findings import Findings
from schemas.table_rules import TableSchema, distinct_keys, flag, key_required
from sslr.arrays import Ints, Keys
from sslr.errors import InputError
from tasks.cluster.executor import Executor
from tasks.cluster.mapping import results_of
from tasks.ingest.crew import Crew
from tasks.ingest.redcap import COPIES, are_copies, remedy_for_events
from tasks.ingest.table import NO_ID, PatientTable
from tasks.sources.parsing.ids import stable_keys, without_leading_zeros
from tasks.sources.parsing.text import mask
from tasks.storage.records import Manifest, written_ids
from tasks.storage.workspace import read_array

IDS_PER_TASK = 250_000


def keys_of(ids: pa.Array, executor: Executor) -> Keys:
    """Compute the ids' stable keys on the workers."""
    # A slice would take the whole array's bytes along.
    blocks = [pa.concat_arrays([ids[start : start + IDS_PER_TASK]]) for start in range(0, len(ids), IDS_PER_TASK)]
    return np.concatenate([np.empty(0, np.uint64), *results_of(executor, stable_keys, [(each,) for each in blocks])])


def check_ids(table: PatientTable, ids: pa.Array, keys: Keys, remedy_for_repeats: str) -> None:
    """Report ids that are missing, repeated or REDCap's copies. `keys` are equal where the ids are."""
    repeats = distinct_keys(
        "an id appears more than once", remedy_for_events(list(table.names.values())) or remedy_for_repeats
    )
    schema = TableSchema(table.name, {"is a copy": [flag(*COPIES)], "key": [key_required(*NO_ID), repeats]})
    for _, rule, positions in schema.violations({"is a copy": are_copies(ids), "key": keys}):
        if rule is repeats and len(ids.take(positions).unique()) > len(np.unique(keys[positions])):
            raise InputError(f"Two ids in {table.name} have the same 64-bit hash. Add a prefix to all ids.")
        table.report(positions, table.id_columns[0], rule.broken, rule.remedy)


def register_patients(table: PatientTable, manifest: Manifest, crew: Crew) -> Ints | None:
    """Store the patients' keys and ids, and return the table's rows in the order of the keys.

    Return None where the ids cannot be found.
    """
    count = manifest.patients = len(table.origins)
    if not any(table.id_columns):
        manifest.keys = crew.workspace.put(np.arange(count, dtype=np.uint64))
        return np.arange(count)
    written = table.ids()
    manifest.has_ids = True
    if written is None:
        return None
    # Spreadsheets drop leading zeros, so 007 is 7, unless that would merge two patients.
    ids = without_leading_zeros(written)
    manifest.ignores_leading_zeros = ids is written or len(ids.unique()) == len(written.unique())
    keys = keys_of(ids if manifest.ignores_leading_zeros else written, crew.executor)
    remedy = (
        "Keep one row a patient, as `where` or `one_row` can. For repeat visits, give each visit an id and name the "
        "patient as `cluster`."
    )
    # With repeated ids the run stops, but only after the other tables are checked as well.
    check_ids(table, written, keys, remedy)
    order = np.argsort(keys)
    with crew.workspace.writing(crew.workspace.new_name()) as writer:
        manifest.keys = writer.add_array(keys[order])
        for start in range(0, count, IDS_PER_TASK):
            manifest.ids.append(writer.add_table(pa.table({"id": written.take(order[start : start + IDS_PER_TASK])})))
    return order


def warn_of_leading_zeros(table: str, findings: Findings) -> None:
    """Warn that some of a table's ids are a patient's only without their leading zeros."""
    text = f"Some ids in {table} match the patients' only when leading zeros are ignored. Export ids as text."
    findings.warn("leading-zeros", table, text)


class Matcher:
    """For the tables with one row a patient. Events are matched in their buckets."""

    def __init__(self, patients: Manifest, executor: Executor, findings: Findings) -> None:
        self._patients, self._executor, self._findings = patients, executor, findings

    def comparable(self, written: pa.Array) -> pa.Array:
        """Return the ids in the form in which they are matched with the patients'."""
        return without_leading_zeros(written) if self._patients.ignores_leading_zeros else written

    def keys_of(self, written: pa.Array) -> Keys:
        """Return the key that a patient with each id would have."""
        return keys_of(self.comparable(written), self._executor)

    def patients_of(self, written: pa.Array, keys: Keys, table: str) -> Ints:
        """Find the patient of each id, or -1."""
        assert self._patients.keys is not None
        nearest = np.minimum(np.searchsorted(read_array(self._patients.keys), keys), self._patients.patients - 1)
        theirs = written_ids(self._patients, nearest)
        is_match = mask(pc.equal(self.comparable(theirs), self.comparable(written)))
        if (is_match & mask(pc.not_equal(theirs, written))).any():
            warn_of_leading_zeros(table, self._findings)
        return np.where(is_match, nearest, -1)
