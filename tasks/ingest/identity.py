"""Who the patients are, and which of them each row of another table belongs to."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from schemas.findings import Findings
from schemas.table_rules import required, unique, violations
from sslr.arrays import Ints
from sslr.errors import InputError
from tasks.ingest.redcap import COPIES, are_copies, remedy_for_events
from tasks.ingest.table import NO_ID, PatientTable
from tasks.sources.parsing.ids import stable_keys, without_leading_zeros
from tasks.storage.duckdb_session import Connection
from tasks.storage.records import RecordsWriter


def check_ids(table: PatientTable, ids: pa.Array, remedy_for_repeats: str) -> bool:
    """Report ids that are missing, repeated or REDCap's copies, and tell whether each row has an id of its own."""
    codes = pc.dictionary_encode(ids).indices.cast(pa.float64()).to_numpy(zero_copy_only=False)
    remedy_for_repeats = remedy_for_events(list(table.names.values())) or remedy_for_repeats
    table.report(are_copies(ids), table.id_columns[0], *COPIES)
    broken = violations(codes, [required(*NO_ID), unique("an id appears more than once", remedy_for_repeats)])
    for rule, positions in broken:
        table.report(positions, table.id_columns[0], rule.broken, rule.remedy)
    return not broken


def register_patients(table: PatientTable, records: RecordsWriter, connection: Connection) -> Ints | None:
    """Store the patients' keys and ids, and return the table's rows in the order of the keys.

    Return None where the ids cannot be found.
    """
    count = records.manifest.patients = len(table.origins)
    if not any(table.id_columns):
        records.manifest.keys = records.put(np.arange(count, dtype=np.uint64))
        return np.arange(count)
    written = table.ids()
    records.manifest.has_ids = True
    if written is None:
        return None
    remedy = (
        "Keep one row a patient, as `where` or `one_row` can. For repeat visits, give each visit an id and name the "
        "patient as `cluster`."
    )
    is_sound = check_ids(table, written, remedy)
    # Spreadsheets drop leading zeros, so 007 is 7, unless that would merge two patients.
    ids = without_leading_zeros(written)
    records.manifest.ignores_leading_zeros = ids is written or len(ids.unique()) == len(written.unique())
    if not records.manifest.ignores_leading_zeros:
        ids = written
    keys = stable_keys(ids)
    order = np.argsort(keys, kind="stable")
    if is_sound and (np.diff(keys[order]) == 0).any():
        raise InputError(f"Two ids in {table.name} have the same 64-bit hash. Add a prefix to all ids.")
    records.manifest.keys = records.put(keys[order])
    patients = {"patient": np.arange(count, dtype=np.int32), "id": ids.take(order), "written": written.take(order)}
    connection.register("given", pa.table(patients))
    # With repeated ids the run stops, but only after the other tables are checked as well.
    distinct = "" if is_sound else "DISTINCT ON (id)"
    connection.execute(f"CREATE TABLE records.patient_ids AS SELECT {distinct} * FROM given")
    connection.unregister("given")
    return order


class Matcher:
    def __init__(self, connection: Connection, ignores_leading_zeros: bool, findings: Findings) -> None:
        self._connection = connection
        self._ignores_zeros = ignores_leading_zeros
        self._findings = findings

    def comparable(self, written: pa.Array) -> pa.Array:
        """Return the ids in the form in which they are matched with the patients'."""
        return without_leading_zeros(written) if self._ignores_zeros else written

    def patients_of(self, written: pa.Array, table: str) -> Ints:
        """Find the patient of each id, or -1."""
        given = {"position": np.arange(len(written)), "id": self.comparable(written), "written": written}
        self._connection.register("given", pa.table(given))
        found = self._connection.execute(
            "SELECT position, patient, given.written <> known.written AS respelled "
            "FROM given JOIN records.patient_ids known USING (id)"
        ).fetchnumpy()
        self._connection.unregister("given")
        if found["respelled"].any():
            text = f"Some ids in {table} match the patients' only when leading zeros are ignored. Export ids as text."
            self._findings.warn("leading-zeros", table, text)
        patients = np.full(len(written), -1, np.intp)
        patients[found["position"]] = found["patient"]
        return patients
