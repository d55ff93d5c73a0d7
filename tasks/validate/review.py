"""How patients came to be labeled: the design by which charts were drawn, and censoring."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from schemas.findings import Unusable
from schemas.review import WITHOUT_CENSORING, Review
from sslr.arrays import Mask
from sslr.data.censoring import Censoring, chances_of_a_label
from sslr.data.sampling import Sampling
from tasks.review.designs import Chances, review_design
from tasks.validate.censoring import censoring_of, follow_up_of
from tasks.validate.roles import Roles
from tasks.variables.cohort import Cohort


@dataclass(frozen=True)
class Labeling:
    review: Review
    reviewed: Mask
    """The members whom the design drew: the labeled and the censored."""
    sampling: Sampling | None
    censoring: Censoring | None


def read_labeling(cohort: Cohort, roles: Roles) -> Labeling:
    """Work out every member's chances of review and of staying. What cannot be had is None, and a problem."""
    study, labeled = cohort.study, roles.labeled
    design, outcome = review_design(study.design), cohort.definitions.key_of(study.outcome)
    is_censored = roles.outcome is not None and bool(np.isnan(roles.outcome).any() and follow_up_of(cohort, outcome))
    chances, censoring, reviewed = Chances(None), None, labeled
    with suppress(Unusable):
        if is_censored and study.has_reviewed:
            rule = "an outcome with `follow_up` cannot go with `reviewed` variables"
            cohort.refuse(outcome, rule, WITHOUT_CENSORING)
            raise Unusable
        if is_censored and not design.allows_censoring:
            rule = "an outcome with `follow_up` cannot have a `sampling` too"
            cohort.refuse(outcome, rule, WITHOUT_CENSORING)
            raise Unusable
        if is_censored:
            censoring = censoring_of(cohort, outcome, labeled, list(roles.exposures.values()))
            reviewed = labeled | censoring.is_censored
        for name in study.sampling_columns:
            cohort.require_known_for_everyone(
                cohort.definitions.key_of(name), "the chance of being labeled", may_use_outcome=True
            )
        chances = design.chances(cohort, reviewed)
    overall = chances_of_a_label(chances.sampling, censoring)
    review = Review(
        design=design.kind,
        censored=is_censored,
        columns=[cohort.definitions.name(cohort.definitions.key_of(name)) for name in study.sampling_columns],
        strata=chances.strata,
        effective_labels=round(overall.take(labeled).effective_labels) if overall and labeled.any() else None,
    )
    return Labeling(review, reviewed, chances.sampling, censoring)
