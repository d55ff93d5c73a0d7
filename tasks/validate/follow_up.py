"""Patients who left before their outcome was known are unlabeled, and those who stayed stand for them.

An early event is seen in more patients than the absence of one is, so equal weights would overstate the risk. Each
labeled patient's chance is that of staying until the outcome was known, by Kaplan and Meier.
"""

import numpy as np

from sslr.arrays import Floats, Mask
from sslr.data.sampling import Sampling
from tasks.validate.cohort import Cohort
from tasks.variables.event_variables import FollowUp
from tasks.variables.lookup import Unusable


def follow_up_of(cohort: Cohort) -> list[FollowUp]:
    variables = cohort.variables
    return [
        variables.follow_up[key] for key in sorted(variables.lineage(cohort.outcome_key)) if key in variables.follow_up
    ]


def follow_up_sampling(cohort: Cohort, labeled: Mask, exposures: list[Floats]) -> Sampling:
    """The chances of the unlabeled are NaN: nobody knows how long they would have had to stay."""
    variables, name = cohort.variables, cohort.variables.name(cohort.outcome_key)
    if variables.study.sampling != "random":
        variables.refuse(
            name, "an outcome with `follow_up` cannot have a `sampling` too", "Require the follow-up under `cohort`."
        )
        raise Unusable
    followed = follow_up_of(cohort)
    end = np.min([each.end for each in followed], axis=0)[cohort.members]
    # Of several events, the first settles the outcome; with none, the end of the longest window does.
    settled = np.array([each.settled for each in followed])[:, cohort.members]
    is_early = settled < np.array([[each.last_day] for each in followed])
    known = np.where(is_early.any(axis=0), np.where(is_early, settled, np.inf).min(axis=0), settled.max(axis=0))
    days = np.where(labeled, known, np.minimum(end, known - 1))
    flags = [values for values in exposures if np.isin(values, (0, 1)).all()]
    groups = np.unique(np.column_stack([np.zeros(len(days)), *flags]), axis=0, return_inverse=True)[1].ravel()
    chances = np.full(len(days), np.nan)
    for members in (groups == group for group in np.unique(groups)):
        if (
            days[members & ~labeled].max(initial=-np.inf) >= days[members & labeled].max(initial=-np.inf)
            and not labeled[members].all()
        ):
            rule = "in one group of the exposure, no patient without the event was followed through the window"
            variables.refuse(name, rule, "Shorten `days`, or check `follow_up`.")
            raise Unusable
        chances[members] = chance_of_staying(days[members], ~labeled[members])
    variables.findings.warn(
        "follow-up",
        name,
        f"{np.count_nonzero(~labeled)} patients left before {name!r} was known, and are unlabeled. The result assumes "
        "that, among the exposed and among the unexposed, leaving has nothing to do with the risk of it.",
    )
    return Sampling(np.where(labeled, chances, np.nan))


def chance_of_staying(days: Floats, left: Mask) -> Floats:
    """Until each patient's own day. One who left was last seen on it; for any other, the outcome was known on it."""
    position = np.unique(days, return_inverse=True)[1]
    leaving, everyone = np.bincount(position, left), np.bincount(position)
    able_to_leave = len(days) - np.cumsum(everyone) + leaving
    return np.append(1.0, np.cumprod(1 - leaving / np.maximum(able_to_leave, 1)))[position]
