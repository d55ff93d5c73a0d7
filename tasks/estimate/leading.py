"""The controls that move the answer most. Only the analyst can tell whether one came after the exposure."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from schemas.analysis import LeadingControl
from schemas.cohort import LabeledCohort
from schemas.dataset import Dataset
from schemas.layout import PlacedFeature
from schemas.roles import Role
from sslr.arrays import Floats
from sslr.data.sample import MIN_LABELS
from sslr.diagnostics.shifts import control_shifts
from sslr.timed.times import AT_HORIZON

MOST_LISTED = 10
MOST_CELLS = 10_000_000
# Of the largest shift. Smaller ones are noise beside it.
SMALLEST_SHARE = 0.02


def leading_controls(dataset: Dataset, cohort: LabeledCohort) -> list[LeadingControl]:
    """List them for each exposure, the largest shift first."""
    layout = dataset.layout
    exposures = layout.with_role(Role.EXPOSURE)
    exposure_names = layout.names(Role.EXPOSURE)
    controls = [each for each in layout.stated_controls if each.variable.name not in exposure_names]
    if not controls or not exposures or len(cohort) < MIN_LABELS:
        return []
    # The patients are in the order of a hash, so the first are a random sample.
    cohort = cohort.take(np.arange(min(len(cohort), MOST_CELLS // cohort.rows.width)))
    known = cohort.rows.to_array()
    z, w = (
        np.array([(cohort.charts if each.is_from_charts else known)[:, each.column] for each in features]).T
        for features in (exposures, controls)
    )
    y = cohort.values(layout.outcome) if cohort.followed is None else cohort.followed.pseudo_values[:, AT_HORIZON]
    rows: list[LeadingControl] = []
    for exposure in exposures:
        shifts = control_shifts(y, z, w, _slopes(dataset, cohort, exposure, controls, w), cohort.weights)
        rows += _largest(layout.outcome.name, exposure.name, controls, shifts)
    return rows


def _slopes(
    dataset: Dataset, cohort: LabeledCohort, exposure: PlacedFeature, controls: list[PlacedFeature], values: Floats
) -> Floats:
    """Give each control's slope on the exposure: in all patients if they have both, and else in the charts."""
    levels = dataset.layout.made_from(exposure.variable.name)
    design = np.column_stack([np.ones(len(cohort)), *map(cohort.values, levels)])
    roots = np.sqrt(cohort.weights)[:, None]
    in_charts = np.linalg.pinv(roots * design)[1 + levels.index(exposure)] @ (roots * values)
    profiles = [profile for profile in dataset.profiles if profile.source == exposure.variable.name]
    own = next((profile for profile in profiles if profile.exposure == exposure.name), None)
    if own is None:
        return np.asarray(in_charts)
    slopes = own.slopes or np.subtract(own.means, profiles[-1].means).tolist()
    in_all = dict(zip((each.name for each in dataset.layout.profiled), slopes, strict=True))
    return np.array([in_all.get(each.name, slope) for each, slope in zip(controls, in_charts, strict=True)])


def _largest(outcome: str, exposure: str, controls: list[PlacedFeature], shifts: Floats) -> Iterator[LeadingControl]:
    by_subject: dict[str, float] = defaultdict(float)
    for control, shift in zip(controls, shifts.tolist(), strict=True):
        by_subject[control.subject] += shift
    ranked = sorted(by_subject.items(), key=lambda each: -abs(each[1]))
    for name, shift in ranked[:MOST_LISTED]:
        if abs(shift) > SMALLEST_SHARE * abs(ranked[0][1]):
            # Two digits say enough, and nothing of a few patients.
            yield LeadingControl(outcome=outcome, exposure=exposure, control=name, shift=float(f"{shift:.2g}"))
