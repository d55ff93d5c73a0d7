"""Works out a study's catalog, and which columns it mentions."""

import glob
from collections.abc import Iterable
from pathlib import Path

from schemas.names import did_you_mean, fold
from schemas.study.formulas import columns_in
from schemas.study.model import Study
from schemas.study.variables import EventVariable
from sslr.errors import InputError
from tasks.sources.catalog import Catalog


def catalog_of(study: Study) -> Catalog:
    return _spelled_out(study).with_sources(lambda source: {"timezone": source.timezone or study.timezone})


def _spelled_out(study: Study) -> Catalog:
    tables = study.tables
    if tables is None:
        assert study.data is not None
        return Catalog(study.id, {Path(study.data.path).name: study.data}, derived=dict(study.derived))
    stacked = {"patients": tables.patients, "labeled": tables.labeled, "unlabeled": tables.unlabeled}
    patients = {name: source for name, source in stacked.items() if source}
    catalog = Catalog(study.id, patients, dict(sorted(tables.joined.items())), tables.labels)
    if (
        study.sampling == "queue"
        and tables.labels
        and not glob.glob(tables.labels.path)
        and not Path(tables.labels.path).exists()
    ):
        # `sslr sample` has yet to write it.
        catalog.labels = None
    if tables.omop:
        from tasks.sources.presets.omop import apply_omop

        apply_omop(catalog, tables.omop, study.index_date or "")
    if tables.meds:
        from tasks.sources.presets.meds import apply_meds

        apply_meds(catalog, tables.meds, study.index_date or "")
    _add_derived(study, catalog)
    _add_events(study, catalog)
    if len({*catalog.patients, *catalog.joined, "labels"}) <= len(catalog.patients) + len(catalog.joined):
        raise InputError("tables.joined: a table has the name of another. Rename it.")
    return catalog


def _add_derived(study: Study, catalog: Catalog) -> None:
    own = {fold(name) for name in study.derived}
    preset = {name: definition for name, definition in catalog.derived.items() if name not in own}
    catalog.derived = preset | study.derived
    catalog.on_request -= own
    catalog.timeless -= own
    used = with_inputs([*named_in(study), *own, *(preset.keys() - catalog.on_request)], catalog)
    catalog.derived = {name: definition for name, definition in catalog.derived.items() if fold(name) in used}


def _add_events(study: Study, catalog: Catalog) -> None:
    assert study.tables is not None
    for name, table in study.tables.events.items():
        if table.path:
            catalog.events[name] = table
        elif preset := catalog.events.get(name):
            changes = table.model_dump(exclude_unset=True)
            changes["exclude_codes"] = preset.exclude_codes + table.exclude_codes
            catalog.events[name] = preset.model_copy(update=changes)
        else:
            raise InputError(f"tables.events.{name}: `path` is required.{did_you_mean(name, catalog.events)}")
    drawn_on = {fold(value.events) for value in catalog.derived.values() if isinstance(value, EventVariable)}
    catalog.dispensable = catalog.events.keys() - study.tables.events.keys() - drawn_on
    catalog.events = {
        name: table for name, table in sorted(catalog.events.items()) if table.statistics or fold(name) in drawn_on
    }


def with_inputs(names: Iterable[str], catalog: Catalog) -> set[str]:
    """These names or formulas, and all that they are computed from, folded."""
    formulas = {fold(name): value for name, value in catalog.derived.items() if isinstance(value, str)}
    found: set[str] = set()
    waiting = list(names)
    while waiting:
        name = waiting.pop()
        if fold(name) not in found:
            found.add(fold(name))
            waiting += columns_in(formulas.get(fold(name), name))
    return found


def mentioned(study: Study, catalog: Catalog) -> set[str]:
    """Every column that the study needs by name, folded."""
    return with_inputs([*named_in(study), *catalog.derived], catalog)


def named_in(study: Study) -> list[str]:
    names = [study.outcome, *study.exposure, *(study.controls or []), *study.include, *study.cohort]
    names += [*study.surrogates, *study.sampling_columns]
    names += [name for terms in study.terms for name in terms.columns]
    return names + [name for name in (study.index_date, study.subgroups) if name]
