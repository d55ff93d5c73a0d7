"""Patients who left before their outcome was known are unlabeled, and those who stayed stand for them.

An early event is seen in more patients than the absence of one is, so equal weights would overstate the risk. Each
labeled patient's chance is that of staying until the outcome was known, by Kaplan and Meier.
"""

import numpy as np

from schemas.findings import Unusable
from schemas.notices import COUNT
from sslr.arrays import Floats, Ints, Mask
from sslr.data.censoring import Censoring, chance_of_staying
from tasks.variables.cohort import Cohort
from tasks.variables.event_variables import FollowUp


def follow_up_of(cohort: Cohort, key: str) -> list[FollowUp]:
    """List the follow-up of each variable with `follow_up` that this one is computed from."""
    found = map(cohort.store.follow_up, sorted(cohort.definitions.lineage(key)))
    return [follow_up for follow_up in found if follow_up is not None]


def censoring_of(cohort: Cohort, key: str, labeled: Mask, exposures: list[Floats]) -> Censoring:
    """Estimate the chances of staying for an outcome with `follow_up`, within each group of the 0/1 exposures."""
    days = _days_at_risk_of_leaving(follow_up_of(cohort, key), cohort.members, labeled)
    flags = [values for values in exposures if np.isin(values, (0, 1)).all()]
    groups = np.unique(np.column_stack([np.zeros(len(days)), *flags]), axis=0, return_inverse=True)[1].ravel()
    chances = np.full(len(days), np.nan)
    for group in np.unique(groups):
        members = groups == group
        leaving_days, labeled_days = days[members & ~labeled], days[members & labeled]
        if len(leaving_days) and leaving_days.max() >= labeled_days.max(initial=-np.inf):
            rule = "in one group of the exposure, no patient without the event was followed through the window"
            cohort.refuse(key, rule, "Shorten `days`, or check `follow_up`.")
            raise Unusable
        chances[members] = chance_of_staying(days[members], ~labeled[members])
    name = cohort.definitions.name(key)
    text = (
        f"{COUNT} patients left before {name!r} was known, and are unlabeled. The result assumes "
        "that, among the exposed and among the unexposed, leaving has nothing to do with the risk of it."
    )
    cohort.findings.warn("follow-up", name, text, np.count_nonzero(~labeled))
    return Censoring(is_censored=~labeled, chance_of_staying=np.where(labeled, chances, np.nan))


def _days_at_risk_of_leaving(followed: list[FollowUp], members: Ints, labeled: Mask) -> Floats:
    """Return the day on which a labeled patient's outcome was known, or the last on which another was seen."""
    end = np.min([each.end for each in followed], axis=0)[members]
    # Of several events, the first settles the outcome; with none, the end of the longest window does.
    known_on = np.array([each.known_on for each in followed])[:, members]
    is_early = known_on < np.array([[each.last_day] for each in followed])
    first_event = np.where(is_early, known_on, np.inf).min(axis=0)
    known = np.where(is_early.any(axis=0), first_event, known_on.max(axis=0))
    return np.where(labeled, known, np.minimum(end, known - 1))
