"""How many charts to review, before any has been: at random, and from a queue."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from schemas.dataset import Dataset
from schemas.plan import ChartForecast, FirstForecast
from schemas.question import QuestionKey
from schemas.roles import Role
from schemas.study.estimation import AnalysisSettings
from sslr.arrays import Floats, Ints
from sslr.data.queue import chances_for
from sslr.data.sample import MIN_LABELS
from sslr.errors import InputError
from sslr.planning.assisted_widths import WidthCurve
from sslr.planning.assumed import Assumptions, assumed_noise
from sslr.planning.chart_needs import CONFOUNDED
from tasks.commands.sample.prospects import Prospect
from tasks.commands.sample.worth import Leverage, Worth, queue_sizes
from tasks.storage.follow_up import StoredFollowUp
from tasks.storage.labels import load_roster
from tasks.storage.outcome_data import OutcomeData

CHARTS = (100, 200, 400, 800, 1600)


def has_labels_to_learn_from(outcome: OutcomeData) -> bool:
    """Tell whether there are labels enough, and varied enough, to forecast from."""
    dataset, cohort = outcome.dataset, outcome.cohort
    central = [
        dataset.layout.outcome,
        *(each for each in dataset.layout.with_role(Role.EXPOSURE) if each.is_from_charts),
    ]
    return len(cohort) >= MIN_LABELS and all(np.ptp(cohort.values(each)) for each in central)


def first_forecasts(
    settings: AnalysisSettings, outcomes: list[OutcomeData], assumed: Assumptions, target: float | None
) -> list[FirstForecast]:
    """Forecast each question's width from what is `assumed` of the outcome."""
    keys = load_roster(outcomes[0].dataset).keys
    worths = [Worth(settings, outcome, keys) for outcome in outcomes]
    sizes = queue_sizes(worths, keys)
    found = []
    for outcome, worth in zip(outcomes, worths, strict=True):
        own = [_of_outcome(each, assumed, settings.level) for each in worth.leverages]
        own += [_of_reviewed(each, assumed, settings.level) for each in worth.prospects]
        found += [_allowing_for_leaving(each, outcome.dataset) for each in own]
    return [_first_forecast(each, sizes, target) for each in found]


@dataclass(frozen=True, repr=False)
class _Expected:
    key: QuestionKey
    patients: Ints
    curve: Callable[[Floats], WidthCurve]
    """From those patients' chances of review."""
    statement: str


def _of_outcome(leverage: Leverage, assumed: Assumptions, level: float) -> _Expected:
    surrogate = leverage.surrogates[:, 0] if leverage.surrogates.shape[1] else None
    noise = assumed_noise(assumed, surrogate, len(leverage.patients))
    curve = partial(WidthCurve.assumed, leverage.exposure_residual, noise, level=level)
    return _Expected(leverage.question.key, leverage.patients, curve, noise.statement)


def _of_reviewed(prospect: Prospect, assumed: Assumptions, level: float) -> _Expected:
    """Apply what is assumed to the outcome, or to the exposure if everyone has the outcome."""
    question, statements, outlooks = prospect.question, [], []
    if not (prospect.exposure.is_itself or prospect.outcome.is_itself or prospect.exposure.values.shape[1]):
        raise InputError(
            f"{question.key.label}: with no surrogate of it and fewer than {MIN_LABELS} charts, nothing tells how it "
            "varies. Review some charts first: `sslr sample` needs no forecast."
        )
    of_exposure = assumed if prospect.outcome.is_itself else Assumptions()
    for noun, in_records, own in (("exposure", prospect.exposure, of_exposure), ("outcome", prospect.outcome, assumed)):
        noise = None
        if not in_records.is_itself:
            surrogate = in_records.values[:, 0] if in_records.values.shape[1] else None
            noise = assumed_noise(own, surrogate, len(prospect.patients), noun)
            statements.append(noise.statement)
        outlooks.append(prospect.beyond_controls(in_records.outlook(noise)))
    if prospect.has_reviewed_controls:
        statements.append(f"reviewed controls that explain {CONFOUNDED:.0%} of the exposure and of the outcome")
    curve = partial(WidthCurve.assumed_of_both, outlooks[0], outlooks[1], prospect.controls, level=level)
    return _Expected(question.key, prospect.patients, curve, "; ".join(statements) or "nothing")


def _allowing_for_leaving(expected: _Expected, dataset: Dataset) -> _Expected:
    """Widen the forecast by the weight that an event would get, were events spread evenly until the horizon."""
    if dataset.follow_up is None:
        return expected
    leaving = StoredFollowUp.load(dataset.follow_up).leaving
    if leaving is None:
        return replace(expected, statement=f"{expected.statement}; that nobody leaves before the horizon")
    weight = leaving.mean_weight()
    return replace(expected, curve=lambda chances: expected.curve(chances).times(weight))


def _first_forecast(expected: _Expected, sizes: Floats, target: float | None) -> FirstForecast:
    patients = len(sizes)

    def curve(of_sizes: Floats, charts: float) -> WidthCurve:
        return expected.curve(chances_for(of_sizes, charts)[expected.patients])

    def needed(of_sizes: Floats) -> int | None:
        factor = None if target is None else curve(of_sizes, 1).factor_for(target)
        if factor is None:
            return None
        return max(math.ceil(np.minimum(factor * chances_for(of_sizes, 1), 1).sum()), MIN_LABELS)

    even = np.ones(patients)
    return FirstForecast(
        **dict(expected.key),
        assumed=expected.statement,
        target_width=target,
        needed_at_random=needed(even),
        needed_from_queue=needed(sizes),
        all_charts_width=curve(even, patients).width(),
        widths=[
            ChartForecast(
                charts=charts, random_width=curve(even, charts).width(), queue_width=curve(sizes, charts).width()
            )
            for charts in CHARTS
            if charts < patients
        ],
    )
