"""Sentences about `adjust: flexible`."""

from schemas.learned import Learned
from schemas.notices import joined
from schemas.report import Content
from schemas.roles import KnownFor
from tasks.report import numbers

WHAT_IS_ESTIMATED = (
    "The estimate is the average difference in the outcome between patients who differ in the exposure and are alike "
    "in the controls, as far as the learned controls capture what bends. Each patient counts by how much the exposure "
    "varies among patients like them, so those who could have been in either group count most."
)


def how_learned(content: Content, learned: Learned) -> str:
    """Say how many controls were added, and what taught them."""
    if not learned.controls:
        return "No further controls were learned, so the adjustment was along straight lines."
    from_charts = set(content.reviewed)
    teachers = ["the exposure"] if any(exposure.source not in from_charts for exposure in content.exposures) else []
    if any(each.surrogates for each in content.outcomes):
        teachers.append("the surrogates")
    if any(each.outcome_known_for is KnownFor.EVERYONE for each in content.outcomes):
        teachers.append("the outcome")
    added = f"We added {numbers.plural(learned.controls, 'further control')}"
    if not teachers:
        return f"{added}: curves of the others. Nothing in the records could teach more."
    return (
        f"{added}: curves, products, rules or boosted trees of the others, learned from {joined(teachers)} in "
        "labeled and unlabeled patients alike, and from no chart."
    )
