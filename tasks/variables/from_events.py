"""One value for each patient from the events of some codes, in SQL."""

from collections import defaultdict

import numpy as np
import pyarrow as pa

from schemas.names import fold, matching
from schemas.study.variables import ColumnRule, EventVariable
from sslr.arrays import Floats
from sslr.errors import InputError
from tasks.sources.parsing.similar_codes import without_dots
from tasks.storage.duckdb_session import Connection, fetch
from tasks.storage.records import StoredEvents

# Of values recorded at the same moment, the lowest counts as first. With that, and with sums taken in a
# fixed order, no result depends on the order of the rows.
AGGREGATES = {
    "first": "arg_min(value, (time, value))",
    "last": "arg_max(value, (time, value))",
    "mean": "avg(value ORDER BY value)",
    "min": "CASE WHEN isinf(max(value)) THEN max(value) ELSE min(value) END",
    "max": "max(value)",
    "count": "count(*)",
    "presence": "1",
    "first_date": "floor(min(time))",
    "last_date": "floor(max(time))",
}


class EventCodes:
    """The codes of one event table, by the spellings that a study may use for them."""

    def __init__(self, connection: Connection, events: StoredEvents, rule: ColumnRule) -> None:
        self._rule = rule
        rows = connection.execute(f"SELECT key, alias, code FROM records.codes_{events.number}").fetchall()
        self._numbers = {alias: code for _, alias, code in rows if alias} | {key: code for key, _, code in rows}

    def matching(self, patterns: list[str]) -> dict[str, list[int]]:
        """The numbers of the codes that each pattern stands for."""
        return {
            pattern: [self._numbers[key] for key in matching(pattern, self._numbers, self._rule.comparable)]
            for pattern in patterns
        }

    def missed_by_a_dot(self, patterns: list[str]) -> list[str]:
        """The patterns that would match further codes if dots did not count."""
        if self._rule.dots:
            return []
        found, undotted = {code for codes in self.matching(patterns).values() for code in codes}, defaultdict(set)
        for key, code in self._numbers.items():
            undotted[without_dots(key)].add(code)
        return [
            pattern
            for pattern in patterns
            if any(undotted[key] - found for key in matching(without_dots(pattern), undotted, self._rule.comparable))
        ]


def units_of(connection: Connection, events: StoredEvents, codes: list[int]) -> set[str]:
    query = f"SELECT DISTINCT unit FROM records.events_{events.number} WHERE code IN (SELECT unnest($1::INTEGER[]))"
    return {unit for (unit,) in connection.execute(query, [codes]).fetchall()}


def summarise_events(
    connection: Connection,
    events: StoredEvents,
    variable: EventVariable,
    codes: list[int],
    index_days: Floats,
    keeps_unreadable: bool,
) -> Floats:
    """NaN for a patient without such events; their count and presence are 0."""
    patients = {"patient": np.arange(len(index_days), dtype=np.int32), "index_day": np.floor(index_days)}
    connection.register("index_dates", pa.table(patients))
    connection.register("chosen", pa.table({"code": pa.array(codes, pa.int32())}))
    conditions = ["code IN (SELECT code FROM chosen)"]
    if variable.days:
        conditions.append("floor(time) - index_day BETWEEN {:d} AND {:d}".format(*variable.days))
    if variable.takes_values:
        conditions.append("value IS NOT NULL" if keeps_unreadable else "isfinite(value)")
    if variable.units:
        conditions.append("list_contains($units, unit)")
    found = fetch(
        connection,
        f"SELECT patient, coalesce(({AGGREGATES[variable.take]})::DOUBLE, 'nan') AS result, "
        "min(unit) AS first_unit, max(unit) AS last_unit "
        f"FROM records.events_{events.number} JOIN index_dates USING (patient) "
        f"WHERE {' AND '.join(conditions)} GROUP BY patient",
        {"units": [fold(unit) for unit in variable.units]} if variable.units else None,
    )
    units = {unit for name in ("first_unit", "last_unit") for unit in found[name].drop_null().unique().to_pylist()}
    if variable.takes_values and len(units) > 1 and not variable.units:
        raise InputError("its values come in several units; list those to use under `units`")
    values = np.full(len(index_days), 0.0 if variable.take in ("count", "presence") else np.nan)
    values[found["patient"].to_numpy()] = found["result"].to_numpy()
    return np.where(np.isnan(index_days), np.nan, values) if variable.days else values
