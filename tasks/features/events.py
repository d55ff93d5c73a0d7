"""Sparse features from the events in windows before each patient's index date."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from pathlib import Path

import numpy as np
import pyarrow as pa
import scipy.sparse as sp

from schemas.findings import Findings
from schemas.layout import Feature, Variable
from schemas.limits import MAX_FEATURES
from schemas.notices import listed
from schemas.roles import Role
from schemas.study.tables import Statistic
from sslr.arrays import Floats, Ints, Mask
from tasks.features.groups import Group, groups_of, membership
from tasks.storage.duckdb_session import fetch
from tasks.variables.definitions import Definitions
from tasks.variables.events import Events
from tasks.variables.from_events import AGGREGATES
from tasks.variables.plausibility import warn_of_event_values

BLOCK_EVENTS = 1_000_000
# Stands for a window, for events that have no date because they hold for all time.
STATIC = 0
_GROUPING = (
    "JOIN membership ON events.code = membership.code AND (wanted IS NULL OR (wanted = result AND value IS NULL))"
)
_WORDING = {"presence": "", "count": ", count", "last": ", last value", "mean": ", mean value"}


class EventFeatures:
    """Summarises one table in blocks of patients, which wait on disk until the common codes are known.

    A candidate feature is a group of codes, a window and a statistic, numbered in that order.
    """

    def __init__(
        self,
        events: Events,
        definitions: Definitions,
        findings: Findings,
        *,
        members: Ints,
        index_days: Floats,
        barred: list[int],
        scratch: Path,
    ) -> None:
        """Summarise the table for the `members`, and choose its features. `index_days` are all patients'."""
        self._events, self._definitions, self._findings = events, definitions, findings
        self._name, self._table = events.name, events.settings
        self._members, self._scratch = members, scratch
        excluded = events.codes.matching(self._table.exclude_codes)
        self._barred = set(barred)
        self._excluded = {code for codes in excluded.values() for code in codes}
        self._groups = groups_of(events, self._barred | self._excluded, definitions.study.min_count, findings)
        self._is_plain = len(self._groups) == events.stored.codes and not self._table.roll_up
        self._membership = membership([] if self._is_plain else self._groups)
        self._warn_of_exclusions(excluded)
        self._summaries = self._windows_and_statistics()
        size = len(self._groups) * len(self._summaries)
        self._patients, self._sums = np.zeros(size, np.int64), np.zeros(size)
        self._lowest, self._highest = np.full(size, np.inf), np.full(size, -np.inf)
        self._is_value = np.tile([statistic in ("last", "mean") for _, statistic in self._summaries], len(self._groups))
        self._blocks: list[tuple[int, int]] = []
        self._summarise(index_days)
        self._kept = self._select()
        self.features = [self._describe(candidate) for candidate in self._kept.tolist()]
        self._warn_of_values()

    @property
    def variable(self) -> Variable:
        return Variable(name=self._name, role=Role.CONTROL, features=self.features, made_of="events")

    @property
    def carriers(self) -> Ints:
        """How many patients have each feature."""
        return self._patients[self._kept]

    def keep_only(self, chosen: Mask) -> None:
        """Leave out the other features, to stay within the limit."""
        if dropped := int(np.count_nonzero(~chosen)):
            self._findings.drop_column(self._name, None, "the rarest features, beyond the limit on features", dropped)
        self._kept, self.features = self._kept[chosen], list(compress(self.features, chosen))

    def rows(self, start: int, stop: int) -> sp.csr_array:
        """Read the features of these members. A value is given less its mean, so that a patient without one has 0."""
        means = np.where(self._is_value, self._sums / np.maximum(self._patients, 1), 0)[self._kept]
        pieces = []
        for first, last in self._blocks:
            if first < stop and last > start:
                block = sp.load_npz(self._scratch / f"{first}.npz")[max(0, start - first) : stop - first]
                block = block[:, self._kept]
                block.data -= means[block.indices]
                pieces.append(block)
        return sp.vstack(pieces, format="csr")

    def _windows_and_statistics(self) -> list[tuple[int, Statistic]]:
        windows = sorted(set(self._table.windows), reverse=True)
        if self._name in self._definitions.catalog.static_events:
            windows.append(STATIC)
        statistics = self._table.statistics
        if not self._events.stored.has_values:
            statistics = [statistic for statistic in statistics if statistic in ("presence", "count")]
        return [(window, statistic) for window in windows for statistic in statistics]

    @property
    def _has_limits_to_decide(self) -> bool:
        """Whether some values are only limits, and the study does not say that they stand for those."""
        return self._events.stored.has_limits and self._events.value_rule.censored == "refuse"

    def _summarise(self, index_days: Floats) -> None:
        step = max(1, BLOCK_EVENTS * len(index_days) // max(1, self._events.stored.rows))
        used = 0
        for start in range(0, len(self._members), step):
            patients = self._members[start : start + step]
            matrix, events = self._summarise_block(patients, index_days[patients])
            used += events
            # One by one in the order of the patients, so that the sums do not depend on the blocks.
            np.add.at(self._sums, matrix.indices, matrix.data)
            np.minimum.at(self._lowest, matrix.indices, matrix.data)
            np.maximum.at(self._highest, matrix.indices, matrix.data)
            self._patients += np.bincount(matrix.indices, minlength=len(self._patients))
            sp.save_npz(self._scratch / f"{start}.npz", matrix, compressed=False)
            self._blocks.append((start, start + matrix.shape[0]))
        unused = self._events.stored.rows - used
        self._findings.drop_rows(self._name, unused, "outside the windows or the cohort, so no control")

    def _summarise_block(self, patients: Ints, index_days: Floats) -> tuple[sp.csr_array, int]:
        block = {"patient": patients.astype(np.int32), "position": np.arange(len(patients), dtype=np.int32)}
        self._events.connection.register("block", pa.table(block | {"index_day": index_days}))
        self._events.connection.register("membership", self._membership)
        group, is_first, grouping = ("code", "true", "") if self._is_plain else ("grouped", "is_first", _GROUPING)
        skips_limits = self._has_limits_to_decide and self._events.value_rule.unreadable == "missing"
        value = "CASE WHEN is_limit THEN NULL ELSE value END" if skips_limits else "value"
        found = fetch(
            self._events.connection,
            f"""
            WITH dated AS (
                SELECT position, {group} AS code, time, {value} AS value, {is_first} AS is_first,
                    index_day - floor(time) AS days_before
                FROM records.events_{self._events.stored.number} events JOIN block USING (patient) {grouping}
                WHERE events.patient BETWEEN {patients[0]:d} AND {patients[-1]:d}
            )
            SELECT position, code, count(*) FILTER (is_first) AS events, {", ".join(self._aggregates())}
            FROM dated WHERE days_before BETWEEN 1 AND {max(self._table.windows):d} OR time IS NULL
            GROUP BY position, code
            """,
        )
        positions, codes = found["position"].to_numpy(), found["code"].to_numpy()
        rows, columns, values = [], [], []
        for number in range(len(self._summaries)):
            summary = found[f"summary_{number}"].to_numpy()
            known = ~np.isnan(summary)
            rows.append(positions[known])
            columns.append(codes[known] * len(self._summaries) + number)
            values.append(summary[known])
        coordinates = np.concatenate(rows), np.concatenate(columns)
        matrix = sp.csr_array((np.concatenate(values), coordinates), shape=(len(patients), len(self._sums)))
        return matrix, int(found["events"].to_numpy().sum())

    def _aggregates(self) -> Iterator[str]:
        """Yield the SQL of each summary, which is NULL for a patient with nothing to summarise."""
        for number, (window, statistic) in enumerate(self._summaries):
            within = "time IS NULL" if window == STATIC else f"days_before <= {window:d}"
            if statistic == "presence":
                aggregate = f"max(1) FILTER ({within})"
            elif statistic == "count":
                aggregate = f"nullif(count(*) FILTER ({within}), 0)"
            else:
                aggregate = f"{AGGREGATES[statistic]} FILTER ({within} AND isfinite(value))"
            yield f"({aggregate})::DOUBLE AS summary_{number}"

    def _select(self) -> Ints:
        def of_groups(test: Callable[[Group], bool]) -> Mask:
            return np.repeat(np.array(list(map(test, self._groups)), bool), len(self._summaries))

        count = len(self._members)
        fewest = max(self._definitions.study.min_count, math.ceil(round(self._table.min_prevalence * count, 9)))
        is_constant = (self._lowest == self._highest) & (self._is_value | (self._patients == count))
        exclusions = {
            "features of the outcome's, an exposure's or a surrogate's own codes": of_groups(
                lambda group: group.codes[0] in self._barred
            ),
            "features of codes under `exclude_codes`": of_groups(
                lambda group: group.codes[0] in self._excluded or group.key in self._table.exclude_codes
            ),
            "features of codes rarer than `min_prevalence` or `min_count`": self._patients < fewest,
            "features that do not vary": is_constant,
        }
        kept = self._patients > 0
        for reason, omitted in exclusions.items():
            if number := np.count_nonzero(kept & omitted):
                self._findings.drop_column(self._name, None, reason, int(number))
            kept &= ~omitted
        if not kept.any() and self._events.stored.rows and not self._definitions.catalog.preset:
            text = f"The table {self._name} makes no features. Check its dates and `windows`, or set `features: []`."
            self._findings.warn("no-features", self._name, text)
        return np.flatnonzero(kept)

    def _describe(self, candidate: int) -> Feature:
        group, summary = divmod(candidate, len(self._summaries))
        window, statistic = self._summaries[summary]
        period = "" if window == STATIC else f" ({window} days)"
        name = f"{self._name}: {self._groups[group].label}{_WORDING[statistic]}{period}"
        return Feature(name=name, binary=statistic == "presence")

    def _warn_of_exclusions(self, excluded: dict[str, list[int]]) -> None:
        tables = self._definitions.study.tables
        stated = tables.events[self._name].exclude_codes if tables and self._name in tables.events else []
        groups = {group.key for group in self._groups}
        if unknown := [code for code in stated if not excluded[code] and code not in groups]:
            text = f"No event in {self._name} has the excluded code {listed(unknown, 20)}. Check `exclude_codes`."
            self._findings.warn("unmatched", self._name, text)
        if near := self._events.codes.missed_by_a_dot(stated):
            text = (
                f"Some codes of {self._name} differ from the excluded {listed(near)} only by a dot. Set `dots` for "
                "them under `columns`."
            )
            self._findings.warn("similar-codes", self._name, text)

    def _warn_of_values(self) -> None:
        events = self._events
        valued = np.unique(self._kept[self._is_value[self._kept]] // len(self._summaries)).tolist()
        names = {self._groups[group].codes[0]: self._groups[group].label for group in valued}
        mixed = self._in_mixed_units(names) if self._table.unit else []
        names = {code: label for code, label in names.items() if code not in mixed}
        warn_of_event_values(events.connection, events.stored, self._name, names, events.value_rule, self._findings)
        if valued and self._has_limits_to_decide and events.value_rule.unreadable == "refuse":
            text = (
                f"In {self._name}, some values are only limits, as in > 14, and count as exact. Set `censored: limit` "
                f"or `unreadable: missing` for {self._table.value} under `columns`."
            )
            self._findings.warn("limits", self._name, text)

    def _in_mixed_units(self, names: dict[int, str]) -> list[int]:
        found = self._events.connection.execute(
            f"SELECT code FROM records.events_{self._events.stored.number} WHERE isfinite(value) "
            "GROUP BY code HAVING min(unit) <> max(unit) ORDER BY code"
        ).fetchall()
        if mixed := [code for (code,) in found if code in names]:
            self._findings.warn(
                "mixed-units",
                self._name,
                f"In {self._name}, the values of {listed(map(names.__getitem__, mixed))} come in several units and are "
                "not converted. Convert them, or list them under `exclude_codes`.",
            )
        return mixed


def keep_most_common(tables: Sequence[EventFeatures], room: int, findings: Findings) -> None:
    """Keep as many features as there is room for, over all tables. Of equally common ones, the earlier stay."""
    carriers = np.concatenate([np.empty(0, np.int64), *(table.carriers for table in tables)])
    if len(carriers) <= room:
        return
    chosen = np.zeros(len(carriers), bool)
    chosen[np.argsort(-carriers, kind="stable")[:room]] = True
    for table, own in zip(tables, np.split(chosen, np.cumsum([len(table.features) for table in tables])), strict=False):
        table.keep_only(own)
    text = (
        f"The events make {len(carriers):,} features, and a study may have {MAX_FEATURES:,} controls. The {room:,} "
        "most common are kept. To choose otherwise, use `roll_up`, `min_prevalence` or fewer `windows`."
    )
    findings.warn("feature-limit", "events", text)
