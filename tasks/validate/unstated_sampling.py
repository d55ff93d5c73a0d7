"""Warns when being labeled depends on a column, beyond what the study's `sampling` says."""

from collections.abc import Iterator
from contextlib import suppress

from schemas.findings import Unusable
from schemas.notices import listed
from sslr.arrays import Floats, Ints
from tasks.progress import Progress
from tasks.review.designs import review_design
from tasks.storage.workspace import StoredArray
from tasks.validate.examining import Examined, Examiner
from tasks.validate.labeling import COLUMNS_NAMED, LabelingCheck
from tasks.validate.outcomes import Outcome
from tasks.validate.partitions import Subject
from tasks.validate.survey import survey
from tasks.variables.cohort import Cohort


def labeling_check(outcome: Outcome, subgroups: Ints | None) -> LabelingCheck | None:
    """Set up the check of who was reviewed, where the study's design gives every patient's chance."""
    cohort, labeled = outcome.cohort, outcome.labeled
    # After a problem the chances may be wrong or absent, and the run stops before they are checked.
    if cohort.findings.problems or labeled.all() or not labeled.any():
        return None
    if not review_design(cohort.study.design).knows_every_chance:
        return None
    return LabelingCheck(labeled, outcome.sampling, subgroups, cohort.clusters)


def warn_of_unstated_sampling(
    cohort: Cohort, outcomes: list[Outcome], examiner: Examiner, controls: dict[str, Examined], progress: Progress
) -> None:
    """Hold who was reviewed against the study's design. The `controls` have been tested already."""
    if not any(checks.labeling for checks in examiner.outcomes):
        return
    columns = list(_columns_before_review(cohort))
    examined = controls | survey(cohort, [each for each in columns if each[0].key not in controls], examiner, progress)
    for at, (outcome, checks) in enumerate(zip(outcomes, examiner.outcomes, strict=True)):
        if checks.labeling is None:
            continue
        for subject, _ in columns:
            p_value = examined[subject.key].outcomes[at].labeling_p_value
            checks.labeling.record(cohort.definitions.name(subject.key), p_value, subject.is_central)
        _warn(outcome, checks.labeling)


def _warn(outcome: Outcome, check: LabelingCheck) -> None:
    cohort, sampling = outcome.cohort, outcome.sampling
    if culprits := check.culprits():
        strata = (
            [*cohort.study.sampling_columns, culprits[0]] if sampling and sampling.strata is not None else culprits[:1]
        )
        beyond = " beyond what `sampling` says" if sampling else ""
        text = (
            f"Being labeled depends on {listed(map(repr, culprits), COLUMNS_NAMED)}{beyond}, which can bias the "
            f"result. Say how the charts were drawn under `sampling`, as in {{strata: [{', '.join(strata)}]}} "
            "or {probability: column}."
        )
        if cohort.everyone_has_outcome and cohort.definitions.name(cohort.outcome_key) in culprits:
            text += (
                " If the outcome comes from the charts too, and is only filled in for the others, add it to `reviewed`."
            )
        cohort.findings.warn("sampling", "", text)
    if sampling and (doubt := review_design(cohort.study.design).doubt(cohort, outcome.labeled, sampling)):
        cohort.findings.warn("sampling", "", doubt)


def _columns_before_review(cohort: Cohort) -> Iterator[tuple[Subject, StoredArray | Floats]]:
    """Yield each column that could have decided who was reviewed, and its values or where they are."""
    definitions = cohort.definitions
    stored = {key for key, column in definitions.stored.items() if column.slot and not column.flaw}
    central = {definitions.key_of(variable.written) for variable in cohort.study.variables}
    candidates = stored | central | set(cohort.store.computed)
    for key in definitions.chart_keys:
        # What `when` makes a label of was filled in by the review.
        if definitions.calls(key, "when"):
            candidates -= definitions.lineage(key)
        timed = definitions.timed_event(key)
        if timed and key not in cohort.outcomes_in_records:
            # So was a timed event, but for its `follow_up`.
            of_follow_up = definitions.lineage(definitions.key_of(timed.follow_up)) if timed.follow_up else set()
            candidates -= definitions.lineage(key, stop_at=definitions.index_key) - of_follow_up
    for key in sorted(candidates):
        if cohort.is_known_for_everyone(key, may_use_outcome=key in central):
            with suppress(Unusable):
                column, values = cohort.store.locate(key)
                yield Subject(key, definitions.table(key), column.kind, is_central=key in central), values
    for key, unused in cohort.records.manifest.unused.items():
        assert unused.slot is not None
        yield Subject(key, unused.table, unused.kind), unused.slot
