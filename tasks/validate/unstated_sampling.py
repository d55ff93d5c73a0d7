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
from tasks.validate.partitions import Subject
from tasks.validate.review import Labeling
from tasks.validate.survey import survey
from tasks.variables.cohort import Cohort


def labeling_check(cohort: Cohort, labeling: Labeling, subgroups: Ints | None) -> LabelingCheck | None:
    """Set up the check of who was reviewed, where the study's design gives every patient's chance."""
    reviewed = labeling.reviewed
    # After a problem the chances may be wrong or absent, and the run stops before they are checked.
    if cohort.findings.problems or reviewed.all() or not reviewed.any():
        return None
    if not review_design(cohort.study.design).knows_every_chance:
        return None
    return LabelingCheck(reviewed, labeling.sampling, subgroups, cohort.clusters)


def warn_of_unstated_sampling(
    cohort: Cohort, labeling: Labeling, examiner: Examiner, controls: dict[str, Examined], progress: Progress
) -> None:
    """Hold who was reviewed against the study's design. The `controls` have been tested already."""
    check, definitions, sampling = examiner.labeling, cohort.definitions, labeling.sampling
    if check is None:
        return
    columns = list(_columns_before_review(cohort))
    examined = controls | survey(cohort, [each for each in columns if each[0].key not in controls], examiner, progress)
    for subject, _ in columns:
        check.record(definitions.name(subject.key), examined[subject.key].labeling_p_value, subject.is_central)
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
        if cohort.everyone_has_outcome and definitions.name(definitions.key_of(cohort.study.outcome)) in culprits:
            text += (
                " If the outcome comes from the charts too, and is only filled in for the others, add it to `reviewed`."
            )
        cohort.findings.warn("sampling", "", text)
    if sampling and (doubt := review_design(cohort.study.design).doubt(cohort, labeling.reviewed, sampling)):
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
    for key in sorted(candidates):
        if cohort.is_known_for_everyone(key, may_use_outcome=key in central):
            with suppress(Unusable):
                column, values = cohort.store.locate(key)
                yield Subject(key, definitions.table(key), column.kind, is_central=key in central), values
    for key, unused in cohort.records.manifest.unused.items():
        assert unused.slot is not None
        yield Subject(key, unused.table, unused.kind), unused.slot
