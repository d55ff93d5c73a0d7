"""Table 1 from the charts, for the exposures and the controls that not everyone has."""

from collections.abc import Iterator

import numpy as np

from schemas.analysis import ChartProfiles
from schemas.cohort import LabeledCohort
from schemas.dataset import Dataset, GroupProfile
from schemas.layout import PlacedFeature
from schemas.roles import Role
from sslr.arrays import Floats


def chart_profiles(dataset: Dataset, cohort: LabeledCohort) -> Iterator[ChartProfiles]:
    """Describe every feature by each reviewed exposure, and the reviewed features by each other exposure."""
    layout = dataset.layout
    if not layout.reviewed:
        return
    known = cohort.rows.to_array()
    weights = cohort.weights * dataset.patients / cohort.weights.sum()
    for source in layout.names(Role.EXPOSURE):
        levels = layout.made_from(source)
        features = [
            each
            for each in layout.placed
            if each.variable.role is not Role.OUTCOME
            and not each.is_learned
            and (each.is_from_charts or levels[0].is_from_charts)
        ]
        table = np.column_stack(
            [(cohort.charts if each.is_from_charts else known)[:, each.column] for each in features]
        )
        yield ChartProfiles(
            features=[each.name for each in features],
            counted=list(_profiles(cohort, levels, table, np.ones(len(cohort)))),
            weighted=list(_profiles(cohort, levels, table, weights)),
        )


def _profiles(
    cohort: LabeledCohort, levels: list[PlacedFeature], table: Floats, weights: Floats
) -> Iterator[GroupProfile]:
    source, first = levels[0].variable.name, cohort.values(levels[0])
    if not levels[0].feature.binary:
        whole = _profile(source, levels[0].name, table, weights)
        scores = first - np.average(first, weights=weights)
        spread = np.sqrt(np.average(scores**2, weights=weights)) * np.array(whole.sds)
        covariances = np.average(scores[:, None] * (table - whole.means), axis=0, weights=weights)
        yield whole.model_copy(update={"correlations": (covariances / np.where(spread > 0, spread, np.inf)).tolist()})
        return
    for level in levels:
        name = level.name if level.variable.role is Role.EXPOSURE else None
        yield _profile(source, name, table, weights * cohort.values(level))
    at_reference = 1 - np.sum([cohort.values(level) for level in levels], axis=0)
    yield _profile(source, None, table, weights * at_reference).model_copy(update={"is_reference": True})


def _profile(source: str, exposure: str | None, table: Floats, weights: Floats) -> GroupProfile:
    shares = weights / max(weights.sum(), 1e-300)
    means = shares @ table
    sds = np.sqrt(shares @ (table - means) ** 2)
    return GroupProfile(
        source=source, exposure=exposure, patients=round(weights.sum()), means=means.tolist(), sds=sds.tolist()
    )
