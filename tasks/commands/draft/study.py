"""Drafts a commented study from a table. The draft names columns, and quotes no patient's values."""

import textwrap
from pathlib import Path

import numpy as np

from schemas.findings import Findings
from schemas.names import fold, is_misspelt, tidy
from schemas.study.model import Study
from schemas.study.sources import Source
from schemas.study.variables import ColumnRule
from sslr.errors import InputError
from tasks.commands.draft.text import NamedColumns, draft_name, quoted, source_lines
from tasks.fingerprint.stage import fingerprint_data
from tasks.ingest.redcap import one_row_a_record
from tasks.ingest.table import PatientTable
from tasks.sources.parsing.columns import Column
from tasks.sources.parsing.ids import parse_ids
from tasks.sources.readers.opening import open_parts
from tasks.storage.cache import Cache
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

_FEW_VALUES = 10
_MOST_SUGGESTED = 3
_QUEUE = "charts.csv"


class Draft:
    def __init__(self, source: Source, roles: NamedColumns, cache: Cache) -> None:
        self._source, self._findings = source, Findings()
        self._outcome = fold(roles.outcome)
        self._exposures, self._surrogates, self._strata = (
            list(dict.fromkeys(map(fold, names))) for names in (roles.exposures, roles.surrogates, roles.strata)
        )
        required = [*roles.exposures, *roles.surrogates, *roles.strata, *filter(None, [roles.id])]
        expected = frozenset(map(fold, [roles.outcome, *required]))
        parts = open_parts(_as_a_file(source, cache), expected, cache.scratch(), self._findings)
        table = PatientTable("", [one_row_a_record(part, roles.id) for part in parts], None, self._findings)
        self._table = table
        self._outcome_name = table.names.get(self._outcome, roles.outcome)
        may_be_meant = table.names.keys() - self._surrogates
        self._awaits_review = self._outcome not in table.names and not is_misspelt(roles.outcome, may_be_meant)
        if not self._awaits_review:
            required.insert(0, roles.outcome)
        self._findings.add(*filter(None, map(table.headers[0].problem_with, required)))
        self._findings.raise_problems({})
        table.load(table.names)
        others = [key for key in table.names if key not in (self._outcome, *self._exposures)]
        self._id = fold(roles.id) if roles.id else self._find_id(others)
        self._excluded: dict[str, str] = {}
        """With the reason for each."""
        self._controls: list[str] = []
        self._hints: list[str] = []
        self._likely_surrogates: list[str] = []
        self._likely_strata: list[str] = []
        if self._awaits_review and (self._id is None or self._strata):
            raise InputError(
                f"There is no column {roles.outcome!r}. If its charts are yet to be reviewed, name the patients' "
                "ids with --id, and leave out --strata: `sslr sample` will draw them."
            )
        self._examine([key for key in others if key != self._id])

    @property
    def suggestions(self) -> list[str]:
        found = {
            "may be a surrogate or a later measurement, since it predicts the outcome well": self._likely_surrogates,
            "may have decided who was reviewed, since being labeled depends on it": self._likely_strata,
        }
        return [f"{quoted(self._table.names[key])} {reason}." for reason, keys in found.items() for key in keys]

    def text(self, destination: Path | None) -> str:
        """Write the study, with paths as a file at `destination` needs them."""
        names = self._table.names
        exposures = ", ".join(quoted(names[key]) for key in self._exposures)
        controls = ", ".join(quoted(names[key]) for key in self._controls if key not in self._excluded)
        source = source_lines(self._source, destination)
        if self._source.path:
            source.append("# decimal: ','       # only if `sslr check` asks")
        if self._awaits_review:
            tables = ["tables:", "  patients:", *(f"    {line}" for line in source), f"  labels: {_QUEUE}"]
            about_outcome = (
                f"No column has this name yet. Reviewers will fill it in, in the {_QUEUE} that `sslr sample` writes."
            )
            sampling = ["sampling: queue"]
        else:
            tables = ["data:", *(f"  {line}" for line in source)]
            about_outcome = "Patients whose outcome is empty are the unlabeled ones."
            sampling = self._key_lines("sampling: {{strata: [{}]}}", self._strata, self._likely_strata[:1])
        lines = [
            "# A draft. Read it through, then run `sslr check` on it.",
            *(f"# To resolve: {problem.in_words()}" for problem in self._findings.problems),
            *(f"# To check: {tidy(notice.sentence())}" for notice in self._findings.notices),
            f"name: {quoted(draft_name(self._source))}",
            *tables,
            f"id: {quoted(names[self._id])}" if self._id else "# id: ...   # makes the result independent of row order",
            "",
            f"# {about_outcome}",
            f"outcome: {quoted(self._outcome_name)}",
            f"exposure: [{exposures}]" if len(self._exposures) > 1 else f"exposure: {exposures}",
            "",
            *(f"# {suggestion}" for suggestion in self.suggestions),
            "# Rough stand-ins for the outcome that all patients have. They shorten the interval, and are no controls.",
            *self._key_lines("surrogates: [{}]", self._surrogates, self._likely_surrogates),
            "# How the charts were drawn: random, queue, {strata: [columns]} or {probability: column}.",
            *sampling,
            "",
            "# Every other column is a control. Add whatever was measured after the exposure, such as the",
            "# values that the outcome was computed from: it would bias the result, and no check can be sure of it.",
            "exclude:" if self._excluded else "exclude: []",
            *(f"  - {quoted(names[key])}  # {reason}" for key, reason in self._excluded.items()),
            *textwrap.wrap(
                f"That leaves these controls: {controls or 'none'}.",
                110,
                initial_indent="# ",
                subsequent_indent="#   ",
                break_long_words=False,
                break_on_hyphens=False,
            ),
            "",
            "# Types, units, ranges and missing-value codes, as in {min: 0, max: 120, missing: [-999]}.",
            "columns:",
            f"  # {quoted(self._outcome_name)}: {{label: ..., unit: ...}}",
            *self._hints,
            "",
            "# cohort: [age >= 18]     # conditions that every patient must meet",
            "# cluster: site           # rows that are not independent",
            "# target_width: 0.1       # reports then say how many charts remain",
            "# estimators: [auto, ss-sr, ss-dfa, ss-dr]",
            "seed: 0",
        ]
        return "\n".join(lines) + "\n"

    def _key_lines(self, line: str, given: list[str], likely: list[str]) -> list[str]:
        """Write what the user gave, and as a comment what the table suggests beside it."""

        def filled(keys: list[str]) -> str:
            return line.format(", ".join(quoted(self._table.names[key]) for key in keys) or "...")

        lines = [filled(given)] if given else []
        if likely or not given:
            lines.append(f"# {filled(given + likely)}")
        return lines

    def _find_id(self, keys: list[str]) -> str | None:
        persons_first = sorted(keys, key=lambda key: not is_named_like_an_id(key, of_a_person=True))
        return next(filter(self._is_id, persons_first), None)

    def _is_id(self, key: str) -> bool:
        if not is_named_like_an_id(key, of_a_person=False):
            return False
        ids = [id_ for cells in self._table.cells(key, ColumnRule()) for id_ in parse_ids(cells.stored)[0].to_pylist()]
        return len(set(ids) - {None}) == len(ids)

    def _examine(self, keys: list[str]) -> None:
        outcome = None if self._awaits_review else self._table.column(self._outcome, ColumnRule(type="number"), False)
        exposures = {key: column for key in self._exposures if (column := self._table.column(key, ColumnRule(), False))}
        numeric = {
            self._table.names[key]: column.values for key, column in exposures.items() if column.kind == "number"
        }
        leaks = LeakCheck(outcome.values if outcome else None, numeric)
        labeling = self._labeling_check(outcome)
        for key, column in exposures.items():
            self._hint(key, column)
            labeling.add(key, column, is_central=True)
        for key in keys:
            control = self._table.column(key, ColumnRule(), False)
            if control is None:
                continue
            labeling.add(key, control, is_central=key in self._surrogates)
            if key in self._surrogates:
                self._hint(key, control)
            else:
                self._examine_control(key, control, leaks)
        while together := leaks.giving_together(set(self._controls) - self._excluded.keys()):
            self._excluded |= dict.fromkeys(
                together, "nearly gives the outcome with others here; keep it only if it is a baseline value"
            )
        self._likely_strata = labeling.culprits()[:_MOST_SUGGESTED]

    def _examine_control(self, key: str, control: Column, leaks: LeakCheck) -> None:
        reason = _what_else_it_holds(key, control)
        suspicions = [] if reason else leaks.suspicions(key, control)
        if reason or suspicions:
            self._excluded[key] = reason or suspicions[0].reason
        else:
            self._hint(key, control)
            if len(np.unique(control.values)) > 1:
                self._controls.append(key)
        could_stand_in = control.kind in ("number", "category") and RECORDED_FOR_LABELED not in suspicions
        if could_stand_in and leaks.may_be_surrogate(control):
            self._likely_surrogates.append(key)

    def _labeling_check(self, outcome: Column | None) -> LabelingCheck:
        labeled = ~np.isnan(outcome.values) if outcome else np.zeros(len(self._table.origins), bool)
        strata = filter(None, (self._table.column(key, ColumnRule(), False) for key in self._strata))
        table = np.column_stack(
            [np.zeros(len(labeled)), *(np.where(np.isnan(each.values), np.inf, each.values) for each in strata)]
        )
        return LabelingCheck(labeled, subgroups=np.unique(table, axis=0, return_inverse=True)[1].ravel())

    def _hint(self, key: str, column: Column) -> None:
        name, distinct = quoted(self._table.names[key]), np.unique(column.values[~np.isnan(column.values)])
        if column.kind == "category":
            self._hints.append(f"  # {name}: {{reference: ...}}  # a category with {len(distinct)} levels")
        elif 2 < len(distinct) <= _FEW_VALUES and not (distinct % 1).any():
            self._hints.append(f"  # {name}: {{type: category}}  # if its {len(distinct)} whole numbers are codes")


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
    if control.kind == "text" or (control.kind == "category" and is_id_or_prose(key, control)):
        return "looks like an id or free text"
    if control.kind == "category" and holds_numbers_as_text(control):
        return "holds numbers in text, such as 120/80; export each number as a column"
    meaning = other_meaning(key, control.values) if control.kind == "number" else None
    if meaning is Meaning.GROUP_CODE:
        return f"{meaning}; it may serve as `cluster`, or with `type: category`"
    return meaning
