"""Finds a cohort that holds only the reviewed patients. It has lost those whom the charts were to stand for."""

import numpy as np

from sslr.arrays import Mask
from tasks.review.designs import review_design
from tasks.validate.charts import has_value
from tasks.validate.labeling import NEARLY_ALL
from tasks.variables.cohort import Cohort

# A condition that removes a smaller share of the patients is taken to remove drop-outs.
_MANY = 0.2
_USE_REVIEWED = "If the charts give an exposure or a control too, list that under `reviewed`."


def check_conditions_keep_the_unreviewed(everyone: Cohort, labeled: Mask) -> bool:
    """Refuse a condition that leaves only reviewed patients where the design needs the others, or else warn of it.

    `labeled` is of the cohort. Return whether there is such a condition.
    """
    if labeled.mean() <= NEARLY_ALL or everyone.findings.problems:
        return False
    condition = _condition_on_review(everyone)
    if condition is None:
        return False
    if review_design(everyone.study.design).needs_the_unreviewed:
        rule = "this condition keeps only reviewed patients, so `sampling` cannot tell how many each stands for"
        remedy = f"Remove it. {_USE_REVIEWED} If every patient of the cohort was reviewed, remove `sampling`."
        everyone.refuse(everyone.definitions.key_of(condition), rule, remedy)
    else:
        text = (
            f"The condition {condition} leaves out many patients for want of a value, and next to nobody is unlabeled. "
            "The result describes those who have it, and holds for the others only if having it is chance. "
            f"{_USE_REVIEWED} Then remove the condition, and say under `sampling` how they were drawn."
        )
        everyone.findings.warn("all-labeled", "", text)
    return True


def _condition_on_review(everyone: Cohort) -> str | None:
    """Find a condition that removes many patients, nearly all of whom lack the outcome or what it asks about."""
    definitions, conditions = everyone.definitions, everyone.study.cohort
    meets = {condition: everyone.store.get(condition).values == 1 for condition in conditions}
    for condition in conditions:
        others = [meets[other] for other in conditions if other != condition]
        eligible = np.all([np.ones(len(everyone), bool), *others], axis=0)
        removed = eligible & ~meets[condition]
        if removed.sum() <= _MANY * eligible.sum():
            continue
        asked_about = definitions.lineage(definitions.key_of(condition)) & definitions.stored.keys()
        is_complete = np.all([has_value(everyone, key) for key in asked_about | definitions.chart_keys], axis=0)
        if np.mean(~is_complete[removed]) > NEARLY_ALL:
            return condition
    return None
