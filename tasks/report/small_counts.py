"""Hides small counts of patients, and any other count from which subtraction would recover them."""

from collections.abc import Sequence
from dataclasses import dataclass

from schemas.analysis import Analysis
from schemas.dataset import Dataset, Dropped
from schemas.report import Counts, Step, SubgroupCounts


def is_small(count: float, min_count: int) -> bool:
    """Tell whether a count is one that reports hide. Zero is not."""
    return 0 < count < min_count


def cells_to_hide(counts: Sequence[int], total: int, min_count: int) -> set[int]:
    """Choose positions to hide among parts of a known total, so that what the rest leave over says little.

    The parts need not add up to the total: what they leave over is a count of patients too.
    """
    hidden = {position for position, count in enumerate(counts) if is_small(count, min_count)}
    unlisted = total - sum(counts)
    if unlisted < 0:
        return hidden
    left_over = unlisted + sum(counts[position] for position in hidden)
    all_at_most = bool(hidden) and not unlisted and left_over == len(hidden) * (min_count - 1)
    others = [position for position, count in enumerate(counts) if count and position not in hidden]
    if others and (is_small(left_over, min_count) or all_at_most):
        hidden.add(min(others, key=lambda position: counts[position]))
    return hidden


@dataclass(frozen=True)
class PublicCounts:
    min_count: int
    cohort: Counts
    subgroups: list[SubgroupCounts]
    steps: list[Step]
    dropped: list[Dropped]
    withheld: frozenset[int]
    """Counts that are not small themselves, but would give a small one away."""
    wholes: frozenset[int]
    """Counts of which one in a sentence may be a part."""

    def labeled_in(self, subgroup: str | None) -> int | None:
        """Return the number of labels in a subgroup, or in all for None, unless it is hidden."""
        return next((group for group in self.subgroups if group.name == subgroup), self.cohort).labeled

    def spelled(self, count: int) -> str:
        """Write a count for a sentence, or what stands in its place if it must be hidden."""
        if is_small(count, self.min_count):
            return f"<{self.min_count}"
        leaves_few = count not in self.wholes and any(is_small(whole - count, self.min_count) for whole in self.wholes)
        return "[hidden]" if count in self.withheld or leaves_few else str(count)


def public_counts(dataset: Dataset, analysis: Analysis, min_count: int) -> PublicCounts:
    """Decide which counts of the cohort, its steps and its subgroups may be shown."""

    def shown(count: int | None) -> int | None:
        return None if count is None or is_small(count, min_count) else count

    true = analysis.cohort
    cohort = Counts(labeled=shown(true.labeled), unlabeled=shown(true.unlabeled), controls=true.controls)
    total_is_hidden = cohort.labeled is None or cohort.unlabeled is None

    # The count before a small removal, less the count after it, would be that removal.
    small_removals = [at for at, step in enumerate(dataset.steps) if is_small(step.removed, min_count)]
    first_shown = len(dataset.steps) if total_is_hidden else max(small_removals, default=0)
    steps = [
        Step(
            description=step.description,
            removed=shown(step.removed),
            remaining=shown(step.remaining) if at >= first_shown else None,
        )
        for at, step in enumerate(dataset.steps)
    ]
    subgroups = _public_subgroups(analysis, total_is_hidden, min_count, dataset.subgroups_stand_alone)

    withheld = {step.remaining for step in dataset.steps[:first_shown]}
    for real, public in zip(analysis.subgroups, subgroups, strict=True):
        withheld |= {real.labeled, real.unlabeled} - {public.labeled, public.unlabeled}
    withheld -= {0, cohort.labeled, cohort.unlabeled}
    dropped = [
        item.model_copy(update={"count": shown(item.count)}) if item.kind == "rows" else item
        for item in dataset.dropped
    ]
    wholes = {
        true.labeled,
        true.unlabeled,
        *(count for step in dataset.steps for count in (step.removed, step.remaining)),
    }
    return PublicCounts(min_count, cohort, subgroups, steps, dropped, frozenset(withheld), frozenset(wholes))


def _public_subgroups(
    analysis: Analysis, total_is_hidden: bool, min_count: int, stand_alone: bool
) -> list[SubgroupCounts]:
    """Hide the subgroups' small counts, and those from which a small one would follow.

    A subgroup's two counts add up to the whole cohort, and its labels to all the labels. Where subgroups
    `stand_alone`, their unlabeled counts add up to all the unlabeled instead.
    """
    groups = analysis.subgroups
    hidden = cells_to_hide([group.labeled for group in groups], analysis.cohort.labeled, min_count)
    if stand_alone:
        hidden |= cells_to_hide([group.unlabeled for group in groups], analysis.cohort.unlabeled, min_count)
    return [
        SubgroupCounts(
            name=group.name,
            labeled=None if at in hidden else group.labeled,
            unlabeled=(
                None if at in hidden or total_is_hidden or is_small(group.unlabeled, min_count) else group.unlabeled
            ),
            controls=group.controls,
        )
        for at, group in enumerate(groups)
    ]
