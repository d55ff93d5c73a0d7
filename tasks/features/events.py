"""Sparse features from the events in windows before each patient's index date."""

import math
from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np

from schemas.findings import Findings
from schemas.layout import Feature, Variable
from schemas.limits import MAX_FEATURES
from schemas.notices import listed
from schemas.roles import Role
from schemas.study.tables import Statistic
from sslr.arrays import Floats, Ints, Mask
from tasks.cluster.mapping import in_order
from tasks.features.candidates import OF_VALUES, STATIC, CandidatePlan, CandidateSummary, summarise_bucket, total_sums
from tasks.features.groups import Group, groups_of, membership
from tasks.features.transform import EventColumns
from tasks.progress import Progress
from tasks.storage.exchange import Piece, pieces_for
from tasks.storage.workspace import Workspace
from tasks.variables.bucket_queries import BucketQuery, merged, shares_of
from tasks.variables.definitions import Definitions
from tasks.variables.events import Events
from tasks.variables.plausibility import warn_of_event_values

_GROUPING = (
    "JOIN membership ON events.code = membership.code AND (wanted IS NULL OR (wanted = result AND value IS NULL))"
)
_WORDING = {"presence": "", "count": ", count", "last": ", last value", "mean": ", mean value"}


class EventFeatures:
    """Chooses one table's features from its buckets' summaries. The candidates wait in a workspace meanwhile.

    A candidate feature is a group of codes, a window and a statistic, numbered in that order.
    """

    def __init__(self, events: Events, definitions: Definitions, findings: Findings, barred: list[int]) -> None:
        self._events, self._definitions, self._findings = events, definitions, findings
        self._name, self._table = events.name, events.settings
        excluded = events.codes.matching(self._table.exclude_codes)
        self._barred = set(barred)
        self._excluded = {code for codes in excluded.values() for code in codes}
        self._groups = groups_of(events, self._barred | self._excluded, definitions.study.min_count, findings)
        self._warn_of_exclusions(excluded)
        self._summaries = self._windows_and_statistics()
        self._is_value = np.tile([statistic in OF_VALUES for _, statistic in self._summaries], len(self._groups))
        self._patients = np.zeros(len(self._is_value), np.int64)
        self._lowest, self._highest = np.full(len(self._is_value), np.inf), np.full(len(self._is_value), -np.inf)
        self._found: list[CandidateSummary] = []
        self._kept = np.empty(0, np.intp)
        self.features: list[Feature] = []

    def fit(self, members: Ints, index_days: Floats, shards: int, workspace: Workspace, progress: Progress) -> None:
        """Summarise the table for the `members`, and choose its features. `index_days` are all patients'."""
        stored = self._events.stored
        positions = np.full(len(index_days), -1, np.int32)
        positions[members] = np.arange(len(members))
        plan = CandidatePlan(self._query(), self._summaries, len(members), shards)
        shares = shares_of(stored, {"position": positions, "index_day": index_days})
        calls = ((plan, *share, workspace, workspace.new_name()) for share in shares)
        for found in in_order(self._events.executor, summarise_bucket, calls, len(stored.buckets), progress):
            self._patients[found.candidates] += found.patients
            np.minimum.at(self._lowest, found.candidates, found.lowest)
            np.maximum.at(self._highest, found.candidates, found.highest)
            self._found.append(found)
        unused = stored.rows - sum(found.events for found in self._found)
        self._findings.drop_rows(self._name, unused, "outside the windows or the cohort, so no control")
        self._kept = self._select(len(members))
        self.features = [self._describe(candidate) for candidate in self._kept.tolist()]
        self._warn_of_values()

    @property
    def variable(self) -> Variable:
        features = [
            feature.model_copy(update={"origin": mean}) if feature.is_event_value else feature
            for feature, mean in zip(self.features, self.columns.means.tolist(), strict=True)
        ]
        return Variable(name=self._name, role=Role.CONTROL, features=features, made_of="events")

    @property
    def carriers(self) -> Ints:
        """How many patients have each feature."""
        return self._patients[self._kept]

    @property
    def columns(self) -> EventColumns:
        is_value, means = self._is_value[self._kept], np.zeros(len(self._kept))
        means[is_value] = total_sums(self._found, self._kept[is_value]) / self.carriers[is_value]
        return EventColumns(self._kept, len(self._is_value), means)

    def keep_only(self, chosen: Mask) -> None:
        """Leave out the other features, to stay within the limit."""
        if dropped := int(np.count_nonzero(~chosen)):
            self._findings.drop_column(self._name, None, "the rarest features, beyond the limit on features", dropped)
        self._kept, self.features = self._kept[chosen], list(compress(self.features, chosen))

    def entries_of(self, shard: int) -> list[Piece]:
        """List where the buckets have put this shard's candidates."""
        return pieces_for(shard, [found.entries for found in self._found])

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

    def _query(self) -> BucketQuery:
        is_plain = len(self._groups) == self._events.stored.codes and not self._table.roll_up
        group, is_first, grouping = ("code", "true", "") if is_plain else ("grouped", "is_first", _GROUPING)
        skips_limits = self._has_limits_to_decide and self._events.value_rule.unreadable == "missing"
        value = "CASE WHEN is_limit THEN NULL ELSE value END" if skips_limits else "value"
        values = f", coalesce(time, 0) AS time, {value} AS value" if self._events.stored.has_values else ""
        sql = f"""
            SELECT position, {group} AS grouped, {is_first} AS is_first,
                coalesce(index_day - floor(events.time), {STATIC})::INTEGER AS days_before {values}
            FROM events JOIN patients USING (patient) {grouping}
            WHERE position >= 0
                AND (index_day - floor(events.time) BETWEEN 1 AND {max(self._table.windows):d} OR events.time IS NULL)
            """
        return BucketQuery(sql, tables={} if is_plain else {"membership": membership(self._groups)})

    def _select(self, count: int) -> Ints:
        def of_groups(test: Callable[[Group], bool]) -> Mask:
            return np.repeat(np.array(list(map(test, self._groups)), bool), len(self._summaries))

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
        return Feature(name=name, binary=statistic == "presence", is_event_value=statistic in OF_VALUES)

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
        mixed = self._in_mixed_units(names) if self._table.unit and names else []
        names = {code: label for code, label in names.items() if code not in mixed}
        warn_of_event_values(events, names, self._findings)
        if valued and self._has_limits_to_decide and events.value_rule.unreadable == "refuse":
            text = (
                f"In {self._name}, some values are only limits, as in > 14, and count as exact. Set `censored: limit` "
                f"or `unreadable: missing` for {self._table.value} under `columns`."
            )
            self._findings.warn("limits", self._name, text)

    def _in_mixed_units(self, names: dict[int, str]) -> list[int]:
        ends = self._events.query(
            "SELECT code, min(unit) AS low, max(unit) AS high FROM events WHERE isfinite(value) GROUP BY code"
        )
        found = merged(ends, "SELECT code FROM found GROUP BY code HAVING min(low) <> max(high) ORDER BY code")
        if mixed := [code for code in found["code"].to_pylist() if code in names]:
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
