"""Checks all that can be checked, and raises one error with every problem."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from schemas.notices import COUNT
from schemas.roles import Role
from schemas.study.model import Study
from sslr.estimators.registry import is_assisted
from tasks.progress import Progress, in_shares, unreported
from tasks.sources.handles import Ingested, Validated
from tasks.storage.labels import Roster
from tasks.validate.charts import awaits_review, has_outcome_in_records, has_value, require_something_in_records
from tasks.validate.conditions import apply_conditions
from tasks.validate.controls import Checks, encode_controls, survey_controls, warn_of_reviewed_controls
from tasks.validate.copies import CopyCheck
from tasks.validate.events import warn_of_days_in_utc, warn_of_events_for_labeled_only
from tasks.validate.examining import Examiner
from tasks.validate.gaps import GapCheck
from tasks.validate.grouping import check_clusters, read_subgroups
from tasks.validate.leaks import LeakCheck
from tasks.validate.narrowing import check_conditions_keep_the_unreviewed
from tasks.validate.outcome import warn_if_all_are_labeled, warn_of_missing_dates
from tasks.validate.review import read_labeling
from tasks.validate.roles import Roles, read_roles
from tasks.validate.rules import check_ruled_columns, warn_of_two_index_dates, warn_of_unmatched_rules
from tasks.validate.selection import Selection
from tasks.validate.unstated_sampling import labeling_check, warn_of_unstated_sampling
from tasks.validate.values import ValueCheck
from tasks.variables.cohort import Cohort
from tasks.variables.defining import define
from tasks.variables.recipe import COHORT_FILE, LABELS_FILE, Recipe, Validation
from tasks.variables.records import open_records
from tasks.variables.store import ColumnStore


def validate(study: Study, ingested: Ingested, progress: Progress = unreported) -> Validated:
    """Raise one InputError that lists every problem, or settle the cohort and its controls."""
    with open_records(ingested) as records:
        findings = records.findings()
        definitions = define(study, ingested.catalog, records.manifests, findings)
        store = ColumnStore(definitions, records, findings)
        everyone = Cohort(definitions, records, store, findings, np.arange(records.patients))
        everyone = replace(everyone, everyone_has_outcome=has_outcome_in_records(everyone))
        cohort, steps = apply_conditions(everyone)
        roles = read_roles(cohort)
        is_narrowed = check_conditions_keep_the_unreviewed(everyone, roles.labeled)
        labeling = read_labeling(cohort, roles)
        stand_alone = is_assisted(bool(study.surrogates), labeling.review.is_weighted, study.has_reviewed)
        subgroups = read_subgroups(cohort, stand_alone)
        check_clusters(cohort)
        selection = Selection(cohort)
        checks = _checks_of_controls(cohort, roles)
        gaps = GapCheck(roles.outcome, roles.exposures)
        examiner = Examiner.of(checks.leaks, gaps, labeling_check(cohort, labeling, subgroups.codes))
        keys = selection.controls()
        surveying, testing = in_shares(progress, [len(keys), len(records.manifest.unused) + len(roles.encodings)])
        examined = survey_controls(cohort, selection, keys, examiner, surveying)
        controls = encode_controls(cohort, selection, keys, examined, checks)
        check_ruled_columns(cohort)
        require_something_in_records(cohort, has_columns=bool(roles.encodings or controls))
        findings.raise_problems(study.accept)

        warn_of_unstated_sampling(cohort, labeling, examiner, examined, testing)
        if not is_narrowed:
            warn_if_all_are_labeled(cohort, roles.labeled)
        _warn_of_the_rest(cohort, roles, checks)
        folder = Path(tempfile.mkdtemp(dir=ingested.scratch))
        charts = np.column_stack(roles.chart_values)
        Roster(cohort.keys, charts, subgroups.codes, labeling.sampling, labeling.censoring).save(folder / LABELS_FILE)
        with (folder / COHORT_FILE).open("wb") as file:
            file.write(cohort.members.astype(np.int64).data)
        recipe = Recipe(
            encodings=[*roles.encodings, *roles.rare_levels, *controls],
            barred_codes=_barred_codes(cohort, selection),
        )
        Validation(
            recipe=recipe,
            from_charts=roles.from_charts,
            subgroups=subgroups.names,
            review=labeling.review,
            steps=steps,
            findings=findings,
        ).save(folder)
    return Validated(ingested=ingested, folder=folder)


def _checks_of_controls(cohort: Cohort, roles: Roles) -> Checks:
    """Set the checks up, and show them the variables that are no controls."""
    definitions = cohort.definitions
    # One patient's visits may well be equal.
    may_be_copies = np.zeros(len(cohort), bool) if cohort.study.cluster else roles.labeled
    checks = Checks(
        leaks=LeakCheck(roles.outcome, roles.exposures, roles.labeled),
        values=ValueCheck(cohort),
        copies=CopyCheck(may_be_copies),
        exposures=roles.exposures,
    )
    known_outcome = [roles.outcome] if cohort.everyone_has_outcome and roles.outcome is not None else []
    known_exposures = [values for values in roles.exposures.values() if not np.isnan(values).any()]
    for values in [*known_outcome, *roles.chart_values, *known_exposures]:
        checks.copies.add(values)
    for variable in cohort.study.variables:
        key = definitions.key_of(variable.written)
        if not awaits_review(definitions, key) and (variable.role is not Role.OUTCOME or roles.outcome is not None):
            checks.values.add(key, is_central=variable.role in (Role.OUTCOME, Role.EXPOSURE))
    if definitions.index_key:
        checks.values.add(definitions.index_key)
    return checks


def _warn_of_the_rest(cohort: Cohort, roles: Roles, checks: Checks) -> None:
    """Run the checks that need records without problems."""
    checks.values.add_conditions()
    checks.values.add_event_dates()
    if copies := checks.copies.copies:
        text = (
            f"{COUNT} labeled patients are equal to another in every column. If they are copies, the interval is too "
            "short: remove them, or name the patient as `cluster`."
        )
        cohort.findings.warn("copies", "", text, copies)
    for key in sorted(roles.charts.columns):
        if not awaits_review(cohort.definitions, key):
            warn_of_missing_dates(cohort, key, has_value(cohort, key))
    warn_of_reviewed_controls(cohort, roles, checks.leaks)
    warn_of_events_for_labeled_only(cohort, roles.labeled)
    warn_of_days_in_utc(cohort)
    warn_of_unmatched_rules(cohort.definitions, cohort.findings)
    warn_of_two_index_dates(cohort.definitions, cohort.findings)


def _barred_codes(cohort: Cohort, selection: Selection) -> dict[str, list[int]]:
    """Bar each code in every table that has it: a test may be both a procedure and a result."""
    if not selection.barred_codes:
        return {}
    keys = {}
    for table, events in cohort.store.events.items():
        query = f"SELECT code, key FROM records.codes_{events.stored.number}"
        keys[table] = dict(events.connection.execute(query).fetchall())
    barred = {keys[table][code] for table, code in selection.barred_codes}
    return {table: sorted(code for code, key in known.items() if key in barred) for table, known in keys.items()}
