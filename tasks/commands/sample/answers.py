"""What reviewers are asked to fill in, and what the study's labels so far say to that."""

from dataclasses import dataclass

import numpy as np

from schemas.dataset import Dataset
from schemas.findings import Findings
from schemas.study.formulas import columns_in
from schemas.study.model import Study
from schemas.study.variables import TimedEvent
from sslr.arrays import Ints
from sslr.errors import InputError
from tasks.sources.handles import Ingested
from tasks.sources.parsing.columns import Column
from tasks.variables.defining import define
from tasks.variables.definitions import Definitions
from tasks.variables.records import Records
from tasks.variables.store import ColumnStore

Answer = float | str | None


@dataclass(frozen=True, repr=False)
class Sheet:
    variables: list[str]
    """What reviewers fill in, as the study writes it."""
    answers: list[list[Answer]]
    """For each labeled patient: the numbers, levels and dates so far."""
    instructions: list[str]


def sheet_for(
    study: Study, ingested: Ingested, datasets: list[Dataset], records: Records, members: Ints, labeled: Ints
) -> Sheet:
    """List the columns of these outcomes' queue. `members` and `labeled` are positions among all patients."""
    definitions = define(study, ingested.catalog, records.manifests, Findings())
    store = ColumnStore(definitions, records, Findings())
    wanted = {definitions.key_of(name) for dataset in datasets for name in dataset.layout.from_charts}
    keys = {key: written for written in study.from_charts if (key := definitions.key_of(written)) in wanted}
    variables, instructions = [], []
    for key, written in keys.items():
        if timed := definitions.timed_event(key):
            parts = _parts_to_review(timed, definitions, store, members)
            variables += parts
            instructions += _about_the_time(timed, study) if timed.time in parts else []
        # What is computed from another reviewed variable is not asked for.
        elif not (definitions.lineage(key) - {key}) & keys.keys():
            variables.append(written)
    variables = list(dict.fromkeys(variables))
    if formulas := [written for written in variables if columns_in(written) not in ((), (written,))]:
        raise InputError(
            f"A queue has a column for each reviewed variable, so {formulas[0]!r} must be a name and not a formula."
        )
    columns = [_answers(definitions, store, written, labeled) for written in variables]
    return Sheet(variables, [list(row) for row in zip(*columns, strict=True)], instructions)


def _parts_to_review(timed: TimedEvent, definitions: Definitions, store: ColumnStore, members: Ints) -> list[str]:
    """List the status, and those of the other parts that the records do not give for the unreviewed."""
    if timed.status is None:
        return []

    def is_in_records(written: str) -> bool:
        key = definitions.key_of(written)
        if not all(map(definitions.is_defined, definitions.lineage(key))) or definitions.uses_label_table(key):
            return False
        column = store.get(written)
        # Most patients have no competing event, and so no date of it.
        return (written == timed.competing and column.kind == "date") or not np.isnan(column.values[members]).any()

    return [part for part in timed.parts if part == timed.status or not is_in_records(part)]


def _about_the_time(timed: TimedEvent, study: Study) -> list[str]:
    form = "its date, as in 2024-03-31" if study.index_date else "its time from the start, in the unit of the horizon"
    text = f"{timed.status!r} is 1 for the event and 0 for none. For an event, {timed.time!r} takes {form}."
    if timed.follow_up is None:
        text += " For none, it takes when the patient was last seen."
    return [text]


def _answers(definitions: Definitions, store: ColumnStore, written: str, labeled: Ints) -> list[Answer]:
    if not len(labeled) or not definitions.is_defined(definitions.key_of(written)):
        return [None] * len(labeled)
    column = store.get(written)
    return [_as_answer(column, value) for value in column.values[labeled].tolist()]


def _as_answer(column: Column, value: float) -> Answer:
    if np.isnan(value):
        return None
    if column.kind == "date":
        return str(np.datetime64(int(np.floor(value)), "D"))
    return column.levels[int(value)] if column.kind == "category" else value
