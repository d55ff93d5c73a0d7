"""Checks all that can be checked, and raises one error with every problem."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from schemas.notices import COUNT
from schemas.roles import Role
from schemas.study.model import Study
from sslr.arrays import Ints
from tasks.progress import Progress, in_shares, unreported
from tasks.sources.handles import Ingested, Validated
from tasks.storage.labels import Roster
from tasks.validate.charts import awaits_review, has_value, outcomes_in_records, require_something_in_records
from tasks.validate.compared_columns import warn_of_unsettled_columns
from tasks.validate.conditions import apply_conditions
from tasks.validate.controls import Checks, encode_controls, survey_controls, warn_of_reviewed_controls
from tasks.validate.copies import CopyCheck
from tasks.validate.events import warn_of_days_in_utc, warn_of_events_for_labeled_only
from tasks.validate.examining import Examiner, OutcomeChecks
from tasks.validate.follow_up import check_follow_ups
from tasks.validate.gaps import GapCheck
from tasks.validate.grouping import Subgroups, check_clusters, read_subgroups, require_subgroups_for_everyone
from tasks.validate.leaks import LeakCheck
from tasks.validate.narrowing import check_conditions_keep_the_unreviewed
from tasks.validate.outcome import warn_if_all_are_labeled, warn_of_a_time_beside, warn_of_missing_dates
from tasks.validate.outcomes import Outcome, read_outcome
from tasks.validate.roles import read_roles
from tasks.validate.rules import check_ruled_columns, warn_of_two_index_dates, warn_of_unmatched_rules
from tasks.validate.selection import Selection
from tasks.validate.unstated_sampling import labeling_check, warn_of_unstated_sampling
from tasks.validate.values import ValueCheck
from tasks.variables.cohort import Cohort
from tasks.variables.defining import define
from tasks.variables.encoding import Encoding
from tasks.variables.recipe import COHORT_FILE, Recipe, ValidatedOutcome, Validation
from tasks.variables.records import open_records
from tasks.variables.store import ColumnStore


def validate(study: Study, ingested: Ingested, progress: Progress = unreported) -> Validated:
    """Raise one InputError that lists every problem, or settle the cohort and its controls."""
    with open_records(ingested) as records:
        findings = records.findings()
        definitions = define(study, ingested.catalog, records.manifests, findings)
        store = ColumnStore(definitions, records, findings)
        everyone = Cohort(definitions, records, store, findings, np.arange(records.patients))
        everyone = replace(everyone, outcomes_in_records=outcomes_in_records(everyone))
        cohort, steps = apply_conditions(everyone)
        outcomes, subgroups, is_narrowed = _read_outcomes(everyone, cohort)
        check_clusters(cohort)
        selection = Selection(cohort)
        against = [_checks_against(outcome, subgroups.codes) for outcome in outcomes]
        checks, examiner = _checks_of_controls(cohort, outcomes, against), Examiner.of(against)
        keys, in_roles = selection.controls(), _encodings_in_roles(outcomes)
        surveying, testing = in_shares(progress, [len(keys), len(records.manifest.unused) + len(in_roles)])
        examined = survey_controls(cohort, selection, keys, examiner, surveying)
        controls = encode_controls(cohort, selection, keys, examined, checks)
        check_ruled_columns(cohort)
        check_follow_ups(cohort)
        require_something_in_records(cohort, has_columns=bool(in_roles or controls))
        if ingested.labels:
            from tasks.validate.untouched import check_for_untouched_rows

            check_for_untouched_rows(outcomes)
        findings.raise_problems(study.accept)

        if ingested.labels and ingested.labels.readings:
            from tasks.validate.readings import with_readings

            outcomes = [with_readings(outcome, ingested.labels.readings) for outcome in outcomes]
        warn_of_unstated_sampling(cohort, outcomes, examiner, examined, testing)
        _warn_of_the_rest(cohort, outcomes, checks, is_narrowed)
        folder = Path(tempfile.mkdtemp(dir=ingested.scratch))
        with (folder / COHORT_FILE).open("wb") as file:
            file.write(cohort.members.astype(np.int64).data)
        Validation(
            recipe=Recipe(encodings=[*in_roles, *controls], barred_codes=_barred_codes(cohort, selection)),
            outcomes=[_saved(outcome, subgroups.codes, folder, at) for at, outcome in enumerate(outcomes)],
            subgroups=subgroups.names,
            steps=steps,
            findings=findings,
        ).save(folder)
    return Validated(ingested=ingested, folder=folder)


def _read_outcomes(everyone: Cohort, cohort: Cohort) -> tuple[list[Outcome], Subgroups, bool]:
    """Return the outcomes, the subgroups, and whether a condition keeps only the reviewed patients."""
    asking = [cohort.asking(outcome) for outcome in cohort.study.outcomes]
    roles = list(map(read_roles, asking))
    has_all = np.all([each.labeled for each in roles], axis=0)
    is_narrowed = check_conditions_keep_the_unreviewed(everyone, has_all)
    subgroups = read_subgroups(cohort)
    check_follow_ups(cohort)
    outcomes = [read_outcome(*each, subgroups.codes) for each in zip(asking, roles, strict=True)]
    if any(outcome.subgroups_stand_alone for outcome in outcomes):
        require_subgroups_for_everyone(cohort)
    return outcomes, subgroups, is_narrowed


def _encodings_in_roles(outcomes: list[Outcome]) -> list[Encoding]:
    """List those of the variables with a role that everyone has, once each, and then the exposures' rare levels."""
    encodings: dict[str, Encoding] = {}
    for outcome in outcomes:
        for encoding in outcome.roles.encodings:
            # A surrogate that is timed for one of its outcomes has its pseudo-values for all.
            if encoding.key not in encodings or encoding.is_as_seen:
                encodings[encoding.key] = encoding
    return [*encodings.values(), *outcomes[0].roles.rare_levels]


def _checks_against(outcome: Outcome, subgroups: Ints | None) -> OutcomeChecks:
    roles = outcome.roles
    return OutcomeChecks(
        leaks=LeakCheck(roles.outcome, roles.exposures, roles.labeled),
        gaps=GapCheck(roles.outcome, roles.exposures),
        labeling=labeling_check(outcome, subgroups),
    )


def _checks_of_controls(cohort: Cohort, outcomes: list[Outcome], against: list[OutcomeChecks]) -> Checks:
    """Set the checks up, and show them the variables that are no controls."""
    definitions, exposures = cohort.definitions, outcomes[0].roles.exposures
    has_all = np.all([outcome.labeled for outcome in outcomes], axis=0)
    checks = Checks(
        leaks={outcome.cohort.the_outcome: each.leaks for outcome, each in zip(outcomes, against, strict=True)},
        values=ValueCheck(cohort),
        # One patient's visits may well be equal.
        copies=CopyCheck(np.zeros(len(cohort), bool) if cohort.study.cluster else has_all),
        exposures=exposures,
    )
    for outcome in outcomes:
        roles = outcome.roles
        known_outcome = [roles.outcome] if outcome.cohort.everyone_has_outcome and roles.outcome is not None else []
        times = [outcome.timed.stored.outcome.time] if outcome.timed else []
        for values in [*known_outcome, *roles.chart_values, *times]:
            checks.copies.add(values)
    for values in exposures.values():
        if not np.isnan(values).any():
            checks.copies.add(values)
    unread = {outcome.cohort.outcome_key for outcome in outcomes if outcome.roles.outcome is None}
    for variable in cohort.study.variables:
        key = definitions.key_of(variable.written)
        if not awaits_review(definitions, key) and key not in unread:
            checks.values.add(key, is_central=variable.role in (Role.OUTCOME, Role.EXPOSURE))
            if variable.role is Role.EXPOSURE:
                checks.values.add_tail_of(key)
    if definitions.index_key:
        checks.values.add(definitions.index_key)
    return checks


def _warn_of_the_rest(cohort: Cohort, outcomes: list[Outcome], checks: Checks, is_narrowed: bool) -> None:
    """Run the checks that need records without problems."""
    for outcome in [] if is_narrowed else outcomes:
        warn_if_all_are_labeled(outcome.cohort, outcome.labeled)
    for outcome in outcomes:
        warn_of_unsettled_columns(outcome.cohort)
    checks.values.add_conditions()
    checks.values.add_event_dates()
    if copies := checks.copies.copies:
        text = (
            f"{COUNT} labeled patients are equal to another in every column. If they are copies, the interval is too "
            "short: remove them, or name the patient as `cluster`."
        )
        cohort.findings.warn("copies", "", text, copies)
    for outcome, leaks in zip(outcomes, checks.leaks.values(), strict=True):
        for key in sorted(outcome.roles.charts.columns):
            if not awaits_review(cohort.definitions, key):
                warn_of_missing_dates(cohort, key, has_value(cohort, key))
        warn_of_reviewed_controls(outcome.cohort, outcome.roles, leaks)
        if outcome.roles.outcome is not None:
            warn_of_a_time_beside(outcome.cohort, outcome.roles.outcome)
    warn_of_events_for_labeled_only(cohort, np.all([outcome.labeled for outcome in outcomes], axis=0))
    warn_of_days_in_utc(cohort)
    warn_of_unmatched_rules(cohort.definitions, cohort.findings)
    warn_of_two_index_dates(cohort.definitions, cohort.findings)


def _saved(outcome: Outcome, subgroups: Ints | None, folder: Path, number: int) -> ValidatedOutcome:
    """Write an outcome's arrays into the folder, and describe it."""
    cohort, roles, timed = outcome.cohort, outcome.roles, outcome.timed
    roster_file, follow_up_file = f"labels-{number}.npz", f"follow-up-{number}.npz"
    charts = np.column_stack(roles.chart_values)
    Roster(cohort.keys, charts, subgroups, outcome.sampling, outcome.open_charts).save(folder / roster_file)
    if timed:
        timed.stored.save(folder / follow_up_file)
    in_roles = [*roles.from_charts, *(encoding.variable for encoding in roles.encodings)]
    return ValidatedOutcome(
        name=next(variable.name for variable in in_roles if variable.role is Role.OUTCOME),
        from_charts=roles.from_charts,
        surrogates={variable.name: variable.stands_for for variable in in_roles if variable.stands_for},
        review=outcome.review,
        timed=timed.facts if timed else None,
        roster_file=roster_file,
        follow_up_file=follow_up_file if timed else None,
    )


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
