"""Drafts a commented study from a table. The draft names columns, and quotes no patient's values."""

import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from schemas.names import fold, tidy
from schemas.study.sources import Source
from tasks.commands.draft.inspection import Inspection
from tasks.commands.draft.text import ADJUSTMENT_LINES, NamedColumns, draft_name, quoted, source_lines
from tasks.storage.cache import Cache

_FEW_VALUES = 10
_QUEUE = "charts.csv"


class Draft:
    def __init__(self, source: Source, roles: NamedColumns, cache: Cache) -> None:
        self._source, self._found = source, Inspection(source, roles, cache)

    @property
    def suggestions(self) -> list[str]:
        found, lines = self._found, []
        for variable, keys in found.likely_surrogates.items():
            reason = f"may be a surrogate of {self._name(variable)}, since it follows that closely"
            if variable == found.outcome:
                reason = "may be a surrogate or a later measurement, since it predicts the outcome well"
            lines += [f"{self._name(key)} {reason}." for key in keys]
        reason = "may have decided who was reviewed, since being labeled depends on it"
        return lines + [f"{self._name(key)} {reason}." for key in found.likely_strata]

    def text(self, destination: Path | None) -> str:
        """Write the study, with paths as a file at `destination` needs them."""
        found = self._found
        exposures = self._names(found.exposures)
        controls = self._names(key for key in found.controls if key not in found.excluded)
        lines = [
            "# A draft. Read it through, then run `sslr check` on it.",
            *(f"# To resolve: {problem.in_words()}" for problem in found.findings.problems),
            *(f"# To check: {tidy(notice.sentence())}" for notice in found.findings.notices),
            f"name: {quoted(draft_name(self._source))}",
            *self._table_lines(destination),
            f"id: {self._name(found.id)}" if found.id else "# id: ...   # makes the result independent of row order",
            "",
            f"# {self._about_the_outcome}",
            *self._outcome_lines(),
            f"exposure: [{exposures}]" if len(found.exposures) > 1 else f"exposure: {exposures}",
            "",
            *(f"# {suggestion}" for suggestion in self.suggestions),
            *self._reviewed_lines(),
            *self._surrogate_lines(),
            "# How the charts were drawn: random, queue, {strata: [columns]} or {probability: column}.",
            *self._sampling_lines(),
            "",
            "# Every other column is a control. Add whatever was measured after the exposure, such as the",
            "# values that the outcome was computed from: it would bias the result, and no check can be sure of it.",
            "exclude:" if found.excluded else "exclude: []",
            *(f"  - {self._name(key)}  # {reason}" for key, reason in found.excluded.items()),
            *textwrap.wrap(
                f"That leaves these controls: {controls or 'none'}.",
                110,
                initial_indent="# ",
                subsequent_indent="#   ",
                break_long_words=False,
                break_on_hyphens=False,
            ),
            "",
            *ADJUSTMENT_LINES,
            "",
            "# Types, units, ranges and missing-value codes, as in {min: 0, max: 120, missing: [-999]}.",
            "columns:",
            f"  # {self._as_role(found.outcome)}: {{label: ..., unit: ...}}",
            *([f"  # {self._name(found.timing.time)}: {{unit: ...}}  # such as days"] if found.timing else []),
            *self._hints(),
            "",
            "# cohort: [age >= 18]     # conditions that every patient must meet",
            "# cluster: site           # rows that are not independent",
            "# target_width: 0.1       # reports then say how many charts remain",
            *([] if found.reviewed else ["# estimators: [auto, ss-sr, ss-dfa, ss-dr]"]),
            "seed: 0",
        ]
        return "\n".join(lines) + "\n"

    def _name(self, key: str) -> str:
        return quoted(self._found.names[key])

    def _as_role(self, key: str) -> str:
        """Name a variable as the study's roles do. A timed outcome is not its status, but derived from that."""
        if key != self._found.outcome or self._found.timing is None:
            return self._name(key)
        name = f"{self._found.names[key]}_event"
        while fold(name) in self._found.names:
            name += "_"
        return quoted(name)

    def _outcome_lines(self) -> list[str]:
        found, outcome = self._found, self._as_role(self._found.outcome)
        if found.timing is None:
            return [f"outcome: {outcome}"]
        status, time = self._name(found.outcome), self._name(found.timing.time)
        is_dated = found.timing.time in found.columns and found.columns[found.timing.time].kind == "date"
        return [
            f"# It is timed: the answer is the risk by the horizon, in the unit of {time}. Set your own.",
            "derived:",
            f"  {outcome}: {{status: {status}, time: {time}, horizon: {found.timing.horizon:g}}}",
            *(["index_date: ...   # the date from which the days count"] if is_dated else []),
            f"outcome: {outcome}",
        ]

    def _names(self, keys: Iterable[str]) -> str:
        return ", ".join(map(self._name, keys))

    def _table_lines(self, destination: Path | None) -> list[str]:
        source = source_lines(self._source, destination)
        if self._source.path:
            source.append("# decimal: ','       # only if `sslr check` asks")
        if self._found.awaited:
            return ["tables:", "  patients:", *(f"    {line}" for line in source), f"  labels: {_QUEUE}"]
        return ["data:", *(f"  {line}" for line in source)]

    @property
    def _about_the_outcome(self) -> str:
        if self._found.outcome in self._found.awaited:
            return f"No column has this name yet. Reviewers will fill it in, in the {_QUEUE} that `sslr sample` writes."
        if self._found.reviewed:
            return "The outcome may be known for all patients, or come from the charts too."
        return "Patients whose outcome is empty are the unlabeled ones."

    def _reviewed_lines(self) -> list[str]:
        reviewed = self._found.reviewed
        if not reviewed:
            return ["# reviewed: [...]         # exposures and controls that only the charts give"]
        return [
            "# Exposures and controls that only the charts give. If one came after the exposure, move it and its",
            "# surrogates to `exclude`.",
            "reviewed:",
            *(f"  - {self._name(key)}" for key in reviewed),
        ]

    def _surrogate_lines(self) -> list[str]:
        found = self._found
        if not found.reviewed:
            given, likely = (each.get(found.outcome, []) for each in (found.surrogates, found.likely_surrogates))
            return [
                "# Rough stand-ins for the outcome that all patients have. They shorten the interval, and are no "
                "controls.",
                *self._key_lines("surrogates: [{}]", given, likely),
            ]
        lines = ["# Their rough stand-ins, which all patients have. They shorten the interval, and are no controls."]
        is_in_records = found.outcome not in (*found.awaited, *found.surrogates)
        variables = found.reviewed if is_in_records else [found.outcome, *found.reviewed]
        for key in variables:
            line = f"  {self._as_role(key)}: [{{}}]"
            lines += self._key_lines(line, found.surrogates.get(key, []), found.likely_surrogates.get(key, []))
        lines.insert(1, "surrogates:" if found.surrogates else "# surrogates:")
        return lines

    def _sampling_lines(self) -> list[str]:
        if self._found.awaited:
            return ["sampling: queue"]
        return self._key_lines("sampling: {{strata: [{}]}}", self._found.strata, self._found.likely_strata[:1])

    def _key_lines(self, line: str, given: list[str], likely: list[str]) -> list[str]:
        """Write what is known, and as a comment what the table suggests beside it."""
        lines = [line.format(self._names(given))] if given else []
        if likely or not given:
            lines.append(f"# {line.format(self._names(given + likely) or '...')}")
        return lines

    def _hints(self) -> Iterator[str]:
        found = self._found
        for key, column in found.columns.items():
            if key == found.outcome or key in found.excluded:
                continue
            name, distinct = self._name(key), np.unique(column.values[~np.isnan(column.values)])
            if column.kind == "category":
                yield f"  # {name}: {{reference: ...}}  # a category with {len(distinct)} levels"
            elif 2 < len(distinct) <= _FEW_VALUES and not (distinct % 1).any():
                yield f"  # {name}: {{type: category}}  # if its {len(distinct)} whole numbers are codes"
