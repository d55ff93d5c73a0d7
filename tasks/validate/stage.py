"""Checks all that can be checked, and raises one error with every problem."""

import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from schemas.dataset import Review
from schemas.handles import Ingested, Validated
from schemas.names import fold
from schemas.study.model import Study
from sslr.arrays import Mask
from tasks.storage.labels import Roster
from tasks.validate import roles
from tasks.validate.cohort import Cohort
from tasks.validate.controls import encode_controls
from tasks.validate.labeling import warn_of_unstated_sampling
from tasks.validate.leaks import LeakCheck, is_for_labeled_only, warn_of_sentinels
from tasks.validate.review import encode_surrogate, read_sampling
from tasks.validate.selection import Selection
from tasks.variables.lookup import Unusable, Variables, open_variables
from tasks.variables.recipe import COHORT_FILE, LABELS_FILE, Recipe, Settled


def validate(study: Study, ingested: Ingested) -> Validated:
    """Raise one InputError that lists every problem, or settle the cohort and its controls."""
    with open_variables(study, ingested) as variables:
        findings, cohort = variables.findings, Cohort(variables)
        outcome, subgroup_codes, exposures = None, None, roles.Exposures()
        subgroups: list[str] = []
        with suppress(Unusable):
            outcome = roles.read_outcome(cohort)
            warn_of_sentinels(study.outcome, outcome, findings)
        for name in study.exposure:
            with suppress(Unusable):
                roles.add_exposure(cohort, name, exposures)
        for name, values in exposures.values.items():
            warn_of_sentinels(name, values, findings)
        if study.subgroups:
            with suppress(Unusable):
                subgroups, subgroup_codes = roles.read_subgroups(cohort, study.subgroups)
        if study.cluster:
            roles.check_clusters(cohort, study.cluster)
        labeled = np.zeros(len(cohort.members), bool) if outcome is None else ~np.isnan(outcome)
        surrogates, review, sampling = [], Review(), None
        for name in study.surrogates:
            with suppress(Unusable):
                surrogates.append(encode_surrogate(cohort, name, labeled))
        with suppress(Unusable):
            review, sampling = read_sampling(cohort, labeled)
        selection = Selection(cohort)
        controls = encode_controls(cohort, selection, LeakCheck(outcome, exposures.values))
        _check_ruled_columns(cohort)
        findings.raise_problems()

        assert outcome is not None
        warn_of_unstated_sampling(cohort, labeled, sampling, subgroup_codes)
        _warn_of_events_for_labeled_only(cohort, labeled)
        folder = Path(tempfile.mkdtemp(dir=ingested.scratch))
        Roster(cohort.keys, outcome, subgroup_codes, sampling).save(folder / LABELS_FILE)
        with (folder / COHORT_FILE).open("wb") as file:
            file.write(cohort.members.astype(np.int64).data)
        recipe = Recipe(
            exposures=exposures.encodings,
            surrogates=surrogates,
            controls=exposures.rare_levels + controls,
            barred_codes=_barred_codes(variables, selection),
        )
        Settled(
            recipe=recipe,
            exposures=exposures.described,
            outcome=study.outcome
            if variables.is_yet_to_come(cohort.outcome_key)
            else variables.name(cohort.outcome_key),
            outcome_unit=variables.rule(cohort.outcome_key).unit,
            subgroups=subgroups,
            review=review,
            steps=cohort.steps,
            findings=findings,
        ).save(folder)
    return Validated(ingested=ingested, folder=folder)


def _check_ruled_columns(cohort: Cohort) -> None:
    """Rules hold for a column whether or not it is a control, and a rule for no column is a mistake."""
    variables = cohort.variables
    qualified = {fold(f"{column.table}.{key}"): key for key, column in variables.stored.items()}
    elsewhere = (*variables.manifest.event_columns, variables.catalog.id or "")
    for name in variables.study.columns:
        key = qualified.get(fold(name), fold(name))
        if key in variables.stored or key in variables.derived:
            cohort.check_unseen(key)
        elif key not in map(fold, elsewhere) and key != cohort.outcome_key:
            variables.refuse_unknown(name, elsewhere)


def _warn_of_events_for_labeled_only(cohort: Cohort, labeled: Mask) -> None:
    variables = cohort.variables
    for name, events in variables.manifest.events.items():
        if variables.catalog.events[name].statistics:
            query = f"SELECT DISTINCT patient FROM records.events_{events.number}"
            recorded = np.zeros(variables.manifest.patients, bool)
            recorded[variables.connection.execute(query).fetchnumpy()["patient"]] = True
            if is_for_labeled_only(recorded[cohort.members], labeled):
                variables.findings.warn(
                    f"The table {name} has events for labeled patients only, so its features mean something "
                    "else for the unlabeled. Export it for all patients, or set its `features` to []."
                )


def _barred_codes(variables: Variables, selection: Selection) -> dict[str, list[int]]:
    """A code is barred in every table that has it: a test may be both a procedure and a result."""
    execute, events = variables.connection.execute, variables.manifest.events
    if not selection.barred_codes:
        return {}
    keys = {
        table: dict(execute(f"SELECT code, key FROM records.codes_{stored.number}").fetchall())
        for table, stored in events.items()
    }
    barred = {keys[table][code] for table, code in selection.barred_codes}
    return {table: sorted(code for code, key in known.items() if key in barred) for table, known in keys.items()}
