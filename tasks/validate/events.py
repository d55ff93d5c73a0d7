"""Checks of whole event tables."""

import numpy as np
import pyarrow as pa

from schemas.names import fold
from sslr.arrays import Mask
from tasks.sources.parsing.assumptions import warn_of_assumptions
from tasks.validate.cohort import Cohort
from tasks.validate.leaks import is_for_labeled_only


def warn_of_events_for_labeled_only(cohort: Cohort, labeled: Mask) -> None:
    variables = cohort.variables
    for name, events in variables.manifest.events.items():
        if variables.catalog.events[name].statistics:
            query = f"SELECT DISTINCT patient FROM records.events_{events.number}"
            recorded = np.zeros(variables.manifest.patients, bool)
            recorded[variables.connection.execute(query).fetchnumpy()["patient"]] = True
            if is_for_labeled_only(recorded[cohort.members], labeled):
                variables.findings.warn(
                    "labeled-only",
                    name,
                    f"The table {name} has events for labeled patients only, so its features mean something "
                    "else for the unlabeled. Export it for all patients, or set its `features` to [].",
                )


def warn_of_days_in_utc(cohort: Cohort) -> None:
    """Only if, somewhere in the world, an event would lie on the other side of a window's edge."""
    variables = cohort.variables
    for name, events in variables.manifest.events.items():
        if not events.is_in_utc:
            continue
        table = variables.catalog.events[name]
        derived = [
            variable
            for key in variables.computed
            if (variable := variables.event_variable(key)) and fold(variable.events) == fold(name)
        ]
        edges = [0, *(-window for window in table.windows)] * bool(table.statistics)
        edges += [edge for variable in derived if variable.days for edge in (variable.days[0], variable.days[1] + 1)]
        patients = {"patient": cohort.members.astype(np.int32), "day": variables.index_days()[cohort.members]}
        variables.connection.register("members", pa.table(patients))
        [(at_an_edge,)] = variables.connection.execute(
            f"SELECT count(*) FROM records.events_{events.number} JOIN members USING (patient) "
            "WHERE list_contains($1::DOUBLE[], floor(time - day + 0.5)) AND time - floor(time) <> 0.5",
            [edges],
        ).fetchall()
        if at_an_edge or any(variable.take.endswith("_date") for variable in derived):
            warn_of_assumptions({"days in UTC"}, f"{name}.{table.date}", variables.findings)
