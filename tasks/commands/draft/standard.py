"""Drafts a study for an OMOP database or a MEDS dataset, whose outcome and exposure are usually codes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from schemas.findings import Findings
from schemas.names import fold
from schemas.study.model import Study
from schemas.study.sources import Source
from tasks.commands.draft.text import ADJUSTMENT_LINES, NamedColumns, draft_name, quoted, source_lines
from tasks.fingerprint.stage import fingerprint_data
from tasks.ingest.stage import ingest
from tasks.sources.catalog import Member
from tasks.sources.databases.session import Databases
from tasks.sources.presets.omop import tables_of
from tasks.sources.readers.files import files_at
from tasks.sources.readers.formats import format_of
from tasks.storage.cache import Cache
from tasks.variables.defining import define
from tasks.variables.events import Events, event_tables
from tasks.variables.records import Records, open_records

_COLUMNS = {"omop": ("age", "gender", "race", "ethnicity"), "meds": ("age",)}
_NAMES = {"omop": "an OMOP database", "meds": "a MEDS dataset"}
_OF_CODES = "code IN (SELECT unnest($1::INTEGER[]))"
_YEAR_AFTER = "days: [1, 365]"
_YEAR_BEFORE = "days: [-365, -1]"


def standard_of(source: Source) -> tuple[str, set[str]] | None:
    """Recognise a source as `omop` or `meds`, and return that with its tables. None for a plain table."""
    path = Path(source.path)
    if source.path and (path / "data").is_dir():
        first = files_at(str(path / "data")).files[0]
        if format_of(first) == "parquet" and {"subject_id", "time", "code"} <= set(pq.read_schema(first).names):
            return "meds", {"meds"}
    if not (source.database or path.is_dir() or (path.is_file() and format_of(path) == "duckdb")):
        return None
    with Databases() as databases:
        tables = tables_of(source, databases)[0]
    return ("omop", set(tables)) if "person" in tables and len(tables) > 1 else None


@dataclass(frozen=True)
class _FoundCode:
    table: str
    code: str
    has_values: bool
    years: Counter[int]
    """How many of its events each year has."""


class StandardDraft:
    suggestions: list[str] = []

    def __init__(self, source: Source, standard: str, tables: set[str], roles: NamedColumns, cache: Cache) -> None:
        self._source = source
        self._standard = standard
        self._tables = tables
        self._roles = roles
        keys: dict[str, Any] = {"name": "draft", "tables": {standard: source}, "index_date": "2000-01-01"}
        # This column only makes the catalog load the hierarchy.
        any_events = {"events": standard, "codes": "*", "take": "count", "descendants": "concept_ancestor" in tables}
        study = Study.model_validate(keys | {"outcome": "y", "exposure": "age", "derived": {"y": any_events}})
        ingested = ingest(study, cache, fingerprint_data(study, cache))
        with open_records(ingested) as records:
            definitions = define(study, ingested.catalog, records.manifests, Findings())
            events = list(event_tables(definitions, records).values())
            has_hierarchy = ingested.catalog.hierarchy is not None
            self._found = {
                name: _find(records, events, name, with_descendants=has_hierarchy)
                for name in (roles.outcome, *roles.exposures, *roles.surrogates)
            }
            self._years = sum((_years(table, None) for table in events), Counter[int]())

    def text(self, destination: Path | None) -> str:
        """Return the study as commented YAML, with paths that suit a file at `destination`."""
        roles, found = self._roles, self._found
        coded = self._found_among(roles.exposures)
        awaits_review = bool(roles.outcome) and not found[roles.outcome] and not roles.outcome.isdecimal()
        derived, exposure, index = self._exposure(coded)
        if not awaits_review:
            derived += self._outcome(found[roles.outcome])
        surrogates = [f"surrogate_{number}" for number in range(1, len(roles.surrogates) + 1)]
        derived += [
            f"{name}: {self._events([found[each]], f'take: presence, {_YEAR_AFTER}')}"
            for name, each in zip(surrogates, roles.surrogates, strict=True)
        ]
        controls = [name for name in _COLUMNS[self._standard] if name not in map(fold, roles.exposures)]
        lines = [
            f"# A draft for {_NAMES[self._standard]}. Read it through, then run `sslr check` on it.",
            f"name: {quoted(draft_name(self._source))}",
            "tables:",
            f"  {self._standard}:",
            *(f"    {line}" for line in source_lines(self._source, destination)),
        ]
        if awaits_review:
            lines.append("  labels: charts.csv  # `sslr sample` writes it")
        if "concept_ancestor" in self._tables:
            lines.append("  # events: {drug_exposure: {roll_up: ingredients}}")
        lines += ["", "# Controls come from the year before this date.", f"index_date: {index}"]
        if "observation_period" in self._tables:
            lines.append("cohort: [days_observed_before >= 365]")
        lines.append(f"exposure: {exposure}")
        if awaits_review:
            lines += [f"outcome: {quoted(roles.outcome)}", "sampling: queue"]
        else:
            lines.append("outcome: outcome")
        if surrogates:
            lines.append(f"surrogates: [{', '.join(surrogates)}]")
        if derived:
            lines += ["", "derived:", *(f"  {line}" for line in derived)]
        lines += ["", f"# The controls will be: {', '.join([*controls, 'each common code in the events'])}."]
        lines += [*ADJUSTMENT_LINES, "", "seed: 0"]
        return "\n".join(lines) + "\n"

    def _found_among(self, names: Sequence[str]) -> list[_FoundCode]:
        found = [self._found[name] for name in names]
        return [each for each in found if each]

    def _exposure(self, coded: list[_FoundCode]) -> tuple[list[str], str, str]:
        """Return the exposure's lines under `derived`, its name, and the index date."""
        for_everyone = f"{self._fullest_year(coded)}-01-01  # a guess, from when the events are; or a derived date"
        names = [fold(name) for name in self._roles.exposures]
        if names and set(names) <= set(_COLUMNS[self._standard]):
            return [], names[0] if len(names) == 1 else f"[{', '.join(names)}]", for_everyone
        if len(coded) > 1:
            first_use = f"first_use: {self._events(coded, 'take: first_date')}"
            exposed = f"exposed: {self._events(coded[:1], 'take: presence, days: [0, 0]')}"
            return (
                ["# New users of the first code, against those of the others.", first_use, exposed],
                "exposed",
                "first_use",
            )
        return [f"exposed: {self._events(coded or [None], f'take: presence, {_YEAR_BEFORE}')}"], "exposed", for_everyone

    def _fullest_year(self, coded: list[_FoundCode]) -> int:
        """Choose the year with most events: the exposure's in the year before, the outcome's and surrogates' in it."""
        later = self._found_among([self._roles.outcome, *self._roles.surrogates])

        def fullness(year: int) -> tuple[int, int]:
            counts = [each.years[year - 1] for each in coded] + [each.years[year] for each in later]
            return min(counts, default=0), self._years[year - 1]

        return max(sorted(self._years), key=fullness, default=2020)

    def _outcome(self, found: _FoundCode | None) -> list[str]:
        if found and found.has_values:
            return [f"outcome: {self._events([found], f'take: first, {_YEAR_AFTER}')}"]
        follow_up = ", follow_up: true" if {"observation_period", "meds"} & self._tables else ""
        return [f"outcome: {self._events([found], f'take: presence, {_YEAR_AFTER}{follow_up}')}"]

    def _events(self, found: Sequence[_FoundCode | None], rest: str) -> str:
        if "concept_ancestor" in self._tables:
            rest = f"descendants: true, {rest}"
        known = [each for each in found if each]
        if not known:
            table = "meds" if self._standard == "meds" else "condition_occurrence"
            return f"{{events: {table}, codes: [CODE], {rest}}}  # To resolve: fill in its table and codes"
        return f"{{events: {known[0].table}, codes: [{', '.join(quoted(each.code) for each in known)}], {rest}}}"


def _find(records: Records, tables: list[Events], written: str, with_descendants: bool) -> _FoundCode | None:
    """Find the table with most events of this code, or of the concept with this name."""
    if not written:
        return None
    execute = records.small_tables().execute
    named = execute("SELECT key FROM records.concepts WHERE lower(name) = lower(?) ORDER BY key", [written]).fetchall()
    candidates = []
    for code in [written, *(key for (key,) in named)]:
        for events in tables:
            numbers = events.codes.of_members([Member(code, with_descendants)])[code]
            counts = events.query(f"SELECT count(*), count(value) FROM events WHERE {_OF_CODES}", [numbers])
            count, values = (sum(column.to_pylist()) for column in counts.columns)
            if count and events.settings.statistics:
                found = _FoundCode(events.name, code, has_values=values > count / 2, years=_years(events, numbers))
                candidates.append((count, found))
    return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else None


def _years(events: Events, codes: list[int] | None) -> Counter[int]:
    query = (
        "SELECT (1970 + floor(time / 365.2425))::INTEGER AS year, count(*) AS events FROM events "
        f"WHERE abs(time) < 100000 AND ($1 IS NULL OR {_OF_CODES}) GROUP BY 1"
    )
    years = Counter[int]()
    for found in events.query(query, [codes]).to_pylist():
        years[found["year"]] += found["events"]
    return years
