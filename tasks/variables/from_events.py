"""One value for each patient from the events of some codes, in SQL."""

import numpy as np

from schemas.names import fold
from schemas.study.variables import EventVariable
from sslr.arrays import Floats
from sslr.errors import InputError
from tasks.storage.records import UNMAPPED_UNIT
from tasks.variables.events import Events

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


_OF_ITS_CODES = "code IN (SELECT unnest($codes::INTEGER[]))"
# An unmapped unit goes by 0, and by the source's words.
_SPELLINGS = {
    "unit": f"CASE WHEN unit LIKE '{UNMAPPED_UNIT} %' THEN ['{UNMAPPED_UNIT}', unit[3:]] ELSE [unit] END",
    "result": "[result]",
}
# Of values recorded at the same moment, the other one.
TIES_REVERSED = {"first": "arg_min(value, (time, -value))", "last": "arg_max(value, (time, -value))"}


class EventQuery:
    """The events that one derived column draws on."""

    def __init__(self, events: Events, variable: EventVariable, codes: list[int], index_days: Floats) -> None:
        self._events = events
        self._variable, self._codes, self._index_days = variable, codes, index_days

    def distinct(self, column: str) -> set[str]:
        """Collect the units or results of all events of its codes, in each spelling that a study may use."""
        query = f"SELECT DISTINCT {_SPELLINGS[column]} AS words FROM events WHERE {_OF_ITS_CODES}"
        found = self._events.query(query, {"codes": self._codes})
        return {word for words in found["words"].to_pylist() for word in words}

    def summary(self, value: str = "value", aggregate: str = "", keeps_unreadable: bool = False) -> Floats:
        """Summarise each patient's events. `value` and `aggregate` are SQL, in place of the variable's own.

        A patient without such events has NaN, or 0 for a count or presence.
        """
        variable, index_days = self._variable, self._index_days
        conditions: list[str] = [_OF_ITS_CODES]
        parameters: dict[str, object] = {"codes": self._codes}
        if variable.days:
            # An event without a date holds for all time.
            conditions.append("(time IS NULL OR floor(time) - index_day BETWEEN {:d} AND {:d})".format(*variable.days))
        if variable.takes_values:
            conditions.append("value IS NOT NULL" if keeps_unreadable else "isfinite(value)")
        for column, words in (("unit", variable.units), ("result", variable.results)):
            if words:
                conditions.append(f"list_has_any(${column}, {_SPELLINGS[column]})")
                parameters[column] = list(map(fold, words))
        found = self._events.query(
            f"SELECT patient, coalesce(({aggregate or AGGREGATES[variable.take]})::DOUBLE, 'nan') AS summary, "
            "min(unit) AS first_unit, max(unit) AS last_unit "
            f"FROM (SELECT * REPLACE ({value} AS value) FROM events) "
            f"JOIN patients USING (patient) WHERE {' AND '.join(conditions)} GROUP BY patient",
            parameters,
            index_day=np.floor(index_days),
        )
        units = {unit for name in ("first_unit", "last_unit") for unit in found[name].drop_null().unique().to_pylist()}
        if variable.takes_values and len(units) > 1 and not variable.units:
            raise InputError("its values come in several units; list those to use under `units`")
        is_a_count = variable.take in ("count", "presence") and not aggregate
        values = np.full(len(index_days), 0.0 if is_a_count else np.nan)
        values[found["patient"].to_numpy()] = found["summary"].to_numpy()
        return np.where(np.isnan(index_days), np.nan, values) if variable.days else values
