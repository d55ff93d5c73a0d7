"""Looks through a table for a draft: which columns come from the charts, which are controls, and which are neither."""

import numpy as np

from schemas.findings import Findings
from schemas.names import fold, is_misspelt
from schemas.study.model import Study
from schemas.study.sources import Source
from schemas.study.variables import ColumnRule
from sslr.errors import InputError
from tasks.commands.draft.charts import find_charts
from tasks.commands.draft.text import NamedColumns
from tasks.commands.draft.timing import find_timing
from tasks.fingerprint.stage import fingerprint_data
from tasks.ingest.redcap import one_row_a_record
from tasks.ingest.table import PatientTable
from tasks.sources.parsing.columns import Column
from tasks.sources.parsing.ids import parse_ids
from tasks.sources.readers.opening import open_parts
from tasks.storage.cache import Cache
from tasks.validate.controls import NO_SURVEY_WEIGHTS
from tasks.validate.labeling import LabelingCheck
from tasks.validate.leaks import RECORDED_FOR_LABELED, LeakCheck
from tasks.validate.non_amounts import (
    Meaning,
    holds_clock_times,
    holds_numbers_as_text,
    is_id_or_prose,
    is_named_like_an_id,
    other_meaning,
)
from tasks.validate.strata import has_a_cut
from tasks.variables.encoding import level_counts

_MOST_SUGGESTED = 3


class Inspection:
    """What a table holds. Columns are known by their folded names."""

    def __init__(self, source: Source, roles: NamedColumns, cache: Cache) -> None:
        self.findings = Findings()
        self.outcome = fold(roles.outcome)
        self.exposures, self.strata, self.reviewed = map(_keys, (roles.exposures, roles.strata, roles.reviewed))
        given = {roles.outcome: roles.surrogates} | roles.surrogates_of_reviewed
        self.surrogates = {fold(variable): _keys(names) for variable, names in given.items() if names}
        """By the variable that they stand in for."""
        self._table = self._opened(source, roles, cache)
        self.names = {
            fold(name): name for name in filter(None, (roles.outcome, roles.time, *roles.reviewed))
        } | self._table.names
        self.awaited = [key for key in (self.outcome, *self.reviewed) if key not in self._table.names]
        """What reviewers are yet to fill in."""
        others = [key for key in self._table.names if key not in (self.outcome, *self.exposures)]
        self.id = fold(roles.id) if roles.id else self._find_id(others)
        if self.awaited and (self.id is None or self.strata):
            raise InputError(
                f"There is no column {self.names[self.awaited[0]]!r}. If its charts are yet to be reviewed, name the "
                "patients' ids with --id, and leave out --strata: `sslr sample` will draw them."
            )
        self.columns = self._columns()
        self.timing = find_timing(self.columns, self.outcome, roles.time and fold(roles.time), roles.horizon)
        later = self.timing.later if self.timing else {}
        stated = (*self.exposures, *self.reviewed, *self.surrogate_keys)
        self.excluded = {key: reason for key, reason in later.items() if key not in stated}
        """With the reason for each."""
        self.controls: list[str] = []
        self.likely_surrogates: dict[str, list[str]] = {}
        self.likely_strata: list[str] = []
        self._examine()

    @property
    def surrogate_keys(self) -> list[str]:
        return [key for keys in self.surrogates.values() for key in keys]

    def _opened(self, source: Source, roles: NamedColumns, cache: Cache) -> PatientTable:
        from_charts = [roles.outcome, *roles.reviewed]
        surrogates = [name for names in (roles.surrogates, *roles.surrogates_of_reviewed.values()) for name in names]
        known_exposures = [name for name in roles.exposures if fold(name) not in self.reviewed]
        required = [*known_exposures, *surrogates, *roles.strata, *filter(None, [roles.id])]
        from_charts += filter(None, [roles.time])
        expected = frozenset(map(fold, [*from_charts, *required]))
        parts = open_parts(_as_a_file(source, cache), expected, cache.scratch(), self.findings)
        table = PatientTable("", [one_row_a_record(part, roles.id) for part in parts], None, self.findings)
        may_be_meant = table.names.keys() - self.surrogate_keys
        present = [name for name in from_charts if fold(name) in table.names or is_misspelt(name, may_be_meant)]
        self.findings.add(*filter(None, map(table.headers[0].problem_with, [*present, *required])))
        self.findings.raise_problems({})
        table.load(table.names)
        return table

    def _find_id(self, keys: list[str]) -> str | None:
        persons_first = sorted(keys, key=lambda key: not is_named_like_an_id(key, of_a_person=True))
        return next(filter(self._is_id, persons_first), None)

    def _is_id(self, key: str) -> bool:
        if not is_named_like_an_id(key, of_a_person=False):
            return False
        ids = [id_ for cells in self._table.cells(key, ColumnRule()) for id_ in parse_ids(cells.stored)[0].to_pylist()]
        return len(set(ids) - {None}) == len(ids)

    def _columns(self) -> dict[str, Column]:
        """Read every column but the id, with the outcome and the exposures first."""
        keys = dict.fromkeys([self.outcome, *self.exposures, *self._table.names])
        read = {
            key: self._table.column(key, ColumnRule(type="number" if key == self.outcome else None), False)
            for key in keys
            if key in self._table.names and key != self.id
        }
        return {key: column for key, column in read.items() if column}

    def _examine(self) -> None:
        time = self.timing.time if self.timing else None
        columns = {key: column for key, column in self.columns.items() if key != time}
        patients = len(self._table.origins)
        charts = find_charts(columns, [self.outcome, *self.exposures, *self.reviewed], patients)
        labeled = np.zeros(patients, bool) if self.awaited else charts.labeled
        numeric = {
            key: columns[key].values for key in self.exposures if key in columns and columns[key].kind == "number"
        }
        leaks = LeakCheck(columns[self.outcome].values if self.outcome in columns else None, numeric, labeled)
        self._take_from_charts(charts.keys, charts.twins, leaks)
        labeling = self._labeling_check(labeled)
        central = {self.outcome, *self.exposures, *self.reviewed, *self.surrogate_keys}
        for key, column in columns.items():
            labeling.add(key, column, is_central=key in central)
            if key not in central and key not in self.excluded:
                self._examine_control(key, column, leaks)
        while together := leaks.giving_together(set(self.controls) - self.excluded.keys()):
            self.excluded |= dict.fromkeys(
                together, "nearly gives the outcome with others here; keep it only if it is a baseline value"
            )
        self.likely_strata = labeling.culprits()[:_MOST_SUGGESTED]

    def _take_from_charts(self, keys: list[str], twins: dict[str, str], leaks: LeakCheck) -> None:
        """Review the exposures from the charts, and the controls that have a twin, which is their surrogate."""
        for key in keys:
            is_central = key in (self.outcome, *self.exposures, *self.reviewed)
            twin = twins.get(key)
            if twin in (self.outcome, *self.exposures, *self.surrogate_keys):
                twin = None
            if not is_central and twin and (found := leaks.suspicions(key, self.columns[key], is_from_charts=True)):
                self.excluded |= dict.fromkeys((key, twin), found[0].reason)
                continue
            if key not in (self.outcome, *self.reviewed) and (is_central or twin):
                self.reviewed.append(key)
            if twin:
                self.surrogates.setdefault(key, []).append(twin)
        if (
            self.outcome in self.columns
            and self.outcome not in keys
            and self.reviewed
            and self.outcome in self.surrogates
        ):
            # Everyone has the outcome, so the surrogates that the user named are the reviewed variable's.
            self.surrogates.setdefault(self.reviewed[0], []).extend(self.surrogates.pop(self.outcome))

    def _examine_control(self, key: str, control: Column, leaks: LeakCheck) -> None:
        reason = _what_else_it_holds(key, control) or self._what_it_was_cut_from(key, control)
        suspicions = [] if reason else leaks.suspicions(key, control)
        could_stand_in = (
            not reason and control.kind in ("number", "category") and RECORDED_FOR_LABELED not in suspicions
        )
        if could_stand_in and (exposure := leaks.reviewed_exposure_like(key, control)):
            self.likely_surrogates.setdefault(exposure, []).append(key)
        elif could_stand_in and leaks.may_be_surrogate(key, control):
            self.likely_surrogates.setdefault(self.outcome, []).append(key)
        if RECORDED_FOR_LABELED in suspicions:
            self.excluded[key] = f"{RECORDED_FOR_LABELED.reason}; if it is a baseline value, move it to `reviewed`"
        elif reason or suspicions:
            self.excluded[key] = reason or suspicions[0].reason
        elif len(np.unique(control.values)) > 1:
            self.controls.append(key)

    def _what_it_was_cut_from(self, key: str, control: Column) -> str | None:
        if key in self.strata or "strat" in key:
            for source in [*self.surrogate_keys, self.outcome]:
                if source in self.columns and has_a_cut(control, self.columns[source]):
                    return f"holds strata that were cut from {self.names[source]}"
        return None

    def _labeling_check(self, labeled: np.ndarray) -> LabelingCheck:
        strata = [self.columns[key].values for key in self.strata if key in self.columns]
        table = np.column_stack([np.zeros(len(labeled)), *(np.where(np.isnan(each), np.inf, each) for each in strata)])
        return LabelingCheck(labeled, subgroups=np.unique(table, axis=0, return_inverse=True)[1].ravel())


def _keys(names: list[str]) -> list[str]:
    return list(dict.fromkeys(map(fold, names)))


def _as_a_file(source: Source, cache: Cache) -> Source:
    if not source.database:
        return source
    everything = Study(name="draft", data=source, id="id", outcome="outcome", exposure=["exposure"])
    return next(iter(fingerprint_data(everything, cache).catalog.patients.values()))


def _what_else_it_holds(key: str, control: Column) -> str | None:
    """Say why a column is neither an amount nor a category, if it is not."""
    if control.kind == "date":
        return "holds dates; compute a number from it under `derived`"
    if control.kind == "category" and holds_clock_times(control):
        return "holds times of day"
    if control.kind == "text" or (control.kind == "category" and is_id_or_prose(key, control, level_counts(control))):
        return "looks like an id or free text"
    if control.kind == "category" and holds_numbers_as_text(control):
        return "holds numbers in text, such as 120/80; export each number as a column"
    meaning = other_meaning(key, control.values) if control.kind == "number" else None
    if meaning is Meaning.GROUP_CODE:
        return f"{meaning}; to adjust for the groups, keep it with `type: category`"
    if meaning is Meaning.SURVEY_WEIGHT:
        return f"{meaning}, and {NO_SURVEY_WEIGHTS}"
    return meaning
