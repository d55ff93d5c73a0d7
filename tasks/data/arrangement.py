"""Works out a study's layout, and which columns it mentions."""

from collections.abc import Iterable
from pathlib import Path

from schemas.expression import columns_in
from schemas.names import did_you_mean, fold
from schemas.study import Study
from schemas.variables import ColumnRule, EventVariable
from sslr.errors import InputError
from tasks.data.layout import Layout

_NO_RULE = ColumnRule()


def layout_of(study: Study) -> Layout:
    tables = study.tables
    if tables is None:
        assert study.data is not None
        return Layout(study.id, {Path(study.data.path).name: study.data}, derived=dict(study.derived))
    stacked = {"patients": tables.patients, "labeled": tables.labeled, "unlabeled": tables.unlabeled}
    patients = {name: source for name, source in stacked.items() if source}
    layout = Layout(study.id, patients, dict(sorted(tables.joined.items())), tables.labels)
    if tables.omop:
        from tasks.data.presets.omop import apply_omop

        apply_omop(layout, tables.omop, study.index_date or "")
    if tables.meds:
        from tasks.data.presets.meds import apply_meds

        apply_meds(layout, tables.meds, study.index_date or "")
    _add_derived(study, layout)
    _add_events(study, layout)
    if len({*layout.patients, *layout.joined, "labels"}) <= len(layout.patients) + len(layout.joined):
        raise InputError("tables.joined: a table has the name of another. Rename it.")
    return layout


def _add_derived(study: Study, layout: Layout) -> None:
    own = {fold(name) for name in study.derived}
    preset = {name: definition for name, definition in layout.derived.items() if name not in own}
    layout.derived = preset | study.derived
    layout.on_request -= own
    layout.timeless -= own
    used = with_inputs([*named_in(study), *own, *(preset.keys() - layout.on_request)], layout)
    layout.derived = {name: definition for name, definition in layout.derived.items() if fold(name) in used}


def _add_events(study: Study, layout: Layout) -> None:
    assert study.tables is not None
    for name, table in study.tables.events.items():
        if table.path:
            layout.events[name] = table
        elif preset := layout.events.get(name):
            changes = table.model_dump(exclude_unset=True)
            changes["exclude_codes"] = preset.exclude_codes + table.exclude_codes
            layout.events[name] = preset.model_copy(update=changes)
        else:
            raise InputError(f"tables.events.{name}: `path` is required.{did_you_mean(name, layout.events)}")
    drawn_on = {fold(value.events) for value in layout.derived.values() if isinstance(value, EventVariable)}
    layout.dispensable = layout.events.keys() - study.tables.events.keys() - drawn_on
    layout.events = {
        name: table for name, table in sorted(layout.events.items()) if table.statistics or fold(name) in drawn_on
    }


def with_inputs(names: Iterable[str], layout: Layout) -> set[str]:
    """These names or formulas, and all that they are computed from, folded."""
    formulas = {fold(name): value for name, value in layout.derived.items() if isinstance(value, str)}
    found: set[str] = set()
    waiting = list(names)
    while waiting:
        name = waiting.pop()
        if fold(name) not in found:
            found.add(fold(name))
            waiting += columns_in(formulas.get(fold(name), name))
    return found


def mentioned(study: Study, layout: Layout) -> set[str]:
    """Every column that the study needs by name, folded."""
    return with_inputs([*named_in(study), *layout.derived], layout)


def named_in(study: Study) -> list[str]:
    names = [study.outcome, *study.exposure, *(study.controls or []), *study.include, *study.cohort]
    names += [name for terms in study.terms for name in terms.columns]
    return names + [name for name in (study.index_date, study.subgroups) if name]


class Rules:
    """Finds a column's rule. `labs.value` applies to one table, and `value` to any."""

    def __init__(self, study: Study, layout: Layout) -> None:
        self._rules = layout.rules | {fold(name): rule for name, rule in study.columns.items()}
        self._missing = study.missing

    def own(self, column: str, table: str = "") -> ColumnRule:
        return self._rules.get(fold(f"{table}.{column}")) or self._rules.get(fold(column)) or _NO_RULE

    def of(self, column: str, table: str = "") -> ColumnRule:
        """With the missing-value codes that the study gives for all stored columns."""
        rule = self.own(column, table)
        return rule.model_copy(update={"missing": rule.missing + self._missing}) if self._missing else rule
