"""Turns a review queue, as far as it has been filled in, into each labeled patient's chance of review."""

import numpy as np

from sslr.arrays import Floats, Ints, Mask
from sslr.data.queue import Queue, combined_chances
from sslr.data.sampling import Sampling
from tasks.sources.queue_codes import Entry, cohort_digest, decode
from tasks.validate.cohort import Cohort
from tasks.variables.lookup import Unusable


def queue_sampling(cohort: Cohort, labeled: Mask) -> Sampling:
    """The chances of the unlabeled are NaN: the queue lists only some of them."""
    variables, chances = cohort.variables, np.full(len(labeled), np.nan)
    member_of = np.full(variables.manifest.patients + 1, -1)
    member_of[cohort.members] = np.arange(len(labeled))
    rows = [(entry, member_of[patient]) for code, patient in variables.queue if (entry := decode(code))]
    rows.sort(key=lambda row: row[0].position)
    entries, members = [entry for entry, _ in rows], np.array([member for _, member in rows], np.intp)
    done = (members >= 0) & labeled[members]
    if done.sum() < labeled.sum():
        if (variables.catalog.labels and not variables.findings.problems) or rows:
            rule = "with `sampling: queue`, the outcome must come from the queue"
            variables.refuse(variables.study.outcome, rule, "Name the column that the reviewers fill in.")
            raise Unusable
        # No queue exists yet. Whatever labels there are stand for themselves.
        return Sampling(np.where(labeled, 1.0, np.nan))
    is_earlier = np.array([entry.earlier_chance > 0 for entry in entries], bool)
    sizes, earlier, positions = (
        np.array([(e.size, e.earlier_chance, e.position) for e in entries]).reshape(-1, 3)[done].T
    )
    # Earlier draws are guessed to have been even, or like this queue if they were a queue too.
    drawn = (earlier > 0) & (earlier < 1)
    guess = (np.sum(drawn & (positions == 0)) + np.sum(drawn & (positions > 0)) * sizes) / len(labeled)
    queued = _queued_chances(cohort, entries, np.flatnonzero(~is_earlier), done, members < 0, sizes)
    chances[members[done]] = combined_chances(earlier, np.minimum(guess, 1), queued)
    _warn_of_a_changed_cohort(cohort, entries)
    _warn_of_labels_left_out(cohort, labeled)
    if lost := np.count_nonzero(is_earlier & (members >= 0) & ~done):
        variables.findings.warn(
            "queue",
            "erased labels",
            f"{lost} labels from before the queue were erased. The result assumes that this was at random.",
        )
    return Sampling(chances)


def _queued_chances(
    cohort: Cohort, entries: list[Entry], queued: Ints, done: Mask, has_left: Mask, sizes: Floats
) -> Floats:
    """Of being labeled from the `queued` rows, for patients of these sizes."""
    variables = cohort.variables
    if not done[queued].any():
        return np.zeros(len(sizes))
    front = queued[: np.flatnonzero(done[queued])[-1] + 1]
    last = entries[front[-1]].position
    if deleted := sorted(set(range(1, last + 1)) - {entry.position for entry in entries}):
        listed = ", ".join(map(str, deleted[:10])) + ", ..." * (len(deleted) > 10)
        remedy = "Restore them from a copy. For a chart that cannot be used, keep its row and write `?` as its outcome."
        variables.refuse(
            variables.name(cohort.outcome_key),
            f"rows were deleted from the reviewed part of the queue (positions {listed})",
            remedy,
        )
        raise Unusable
    # A patient who has left the cohort needs no review, and so leaves no gap.
    covered = (done | has_left)[front]
    # An outcome that was refused as unreadable is no gap.
    if (gaps := np.count_nonzero(~covered)) and not variables.findings.problems:
        variables.findings.warn(
            "queue",
            "gaps",
            f"{gaps} rows above the last reviewed one in the queue have no outcome. The result assumes that which "
            "charts are skipped, lost or unclear has nothing to do with their outcomes.",
        )
    queue = Queue(*np.array([(entries[row].size, entries[row].priority, entries[row].following) for row in front]).T)
    return queue.chances(covered, sizes)


def _warn_of_a_changed_cohort(cohort: Cohort, entries: list[Entry]) -> None:
    now = (len(cohort.members), cohort_digest(cohort.keys))
    if any((entry.cohort_size, entry.cohort_digest) != now for entry in entries):
        cohort.variables.findings.warn(
            "queue",
            "changed cohort",
            "Patients have joined or left the cohort since charts were drawn. Leaving does no harm. Those who joined "
            "had no chance of review then, so the result assumes that the surrogates and controls predict their "
            "outcomes as they do the others'. To assume nothing, limit `cohort` to the patients of that time.",
        )


def _warn_of_labels_left_out(cohort: Cohort, labeled: Mask) -> None:
    variables = cohort.variables
    if (column := variables.superseded) and column.slot:
        known = ~np.isnan(variables.records.get(column.slot)[cohort.members])
        if count := np.count_nonzero(known & ~labeled):
            variables.findings.warn(
                "queue",
                "labels outside",
                f"{count} patients have an outcome in {column.table} and none in the queue. Only the queue's count.",
            )
