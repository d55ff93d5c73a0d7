"""Checks all that can be checked, and raises one error with every problem."""

import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from schemas.dataset import Review
from schemas.study.model import Study
from sslr.arrays import Floats, Mask
from tasks.sources.handles import Ingested, Validated
from tasks.storage.labels import Roster
from tasks.validate import roles
from tasks.validate.cohort import Cohort
from tasks.validate.controls import Checks, encode_controls
from tasks.validate.copies import CopyCheck
from tasks.validate.events import warn_of_days_in_utc, warn_of_events_for_labeled_only
from tasks.validate.labeling import warn_of_unstated_sampling
from tasks.validate.leaks import LeakCheck
from tasks.validate.outcome import warn_if_all_are_labeled, warn_of_missing_dates
from tasks.validate.review import encode_surrogate, read_sampling
from tasks.validate.rules import check_ruled_columns, warn_of_unmatched_rules
from tasks.validate.selection import Selection
from tasks.validate.values import ValueCheck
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
        for name in study.exposure:
            with suppress(Unusable):
                roles.add_exposure(cohort, name, exposures)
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
            review, sampling = read_sampling(cohort, labeled, list(exposures.values.values()))
        selection = Selection(cohort)
        checks = _checks_of_controls(cohort, outcome, exposures)
        controls = encode_controls(cohort, selection, checks)
        check_ruled_columns(cohort)
        findings.raise_problems(study.accept)

        assert outcome is not None
        warn_of_unstated_sampling(cohort, labeled, sampling, subgroup_codes)
        _warn_of_the_rest(cohort, labeled, checks)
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


def _checks_of_controls(cohort: Cohort, outcome: Floats | None, exposures: roles.Exposures) -> Checks:
    """They have seen the outcome, the exposures and the surrogates."""
    variables, study = cohort.variables, cohort.variables.study
    is_labeled = np.zeros(len(cohort.members), bool) if outcome is None or study.cluster else ~np.isnan(outcome)
    checks = Checks(LeakCheck(outcome, exposures.values), ValueCheck(cohort), CopyCheck(is_labeled))
    for values in [] if outcome is None else [outcome, *exposures.values.values()]:
        checks.copies.add(values)
    for name in [study.outcome] * (
        outcome is not None and not variables.is_yet_to_come(cohort.outcome_key)
    ) + study.exposure:
        checks.values.add(variables.key_of(name), is_central=True)
    for name in filter(None, [*study.surrogates, study.index_date]):
        checks.values.add(variables.key_of(name))
    return checks


def _warn_of_the_rest(cohort: Cohort, labeled: Mask, checks: Checks) -> None:
    """These need records that have no problems."""
    checks.values.add_conditions()
    checks.values.add_event_dates()
    if copies := checks.copies.copies:
        text = (
            f"{copies} labeled patients are equal to another in every column. If they are copies, the interval is too "
            "short: remove them, or name the patient as `cluster`."
        )
        cohort.variables.findings.warn("copies", "", text)
    warn_if_all_are_labeled(cohort, labeled)
    warn_of_missing_dates(cohort, labeled)
    warn_of_events_for_labeled_only(cohort, labeled)
    warn_of_days_in_utc(cohort)
    warn_of_unmatched_rules(cohort.variables)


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
