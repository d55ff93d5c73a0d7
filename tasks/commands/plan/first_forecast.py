"""How many charts to review, before any has been: at random, and from a queue."""

import math

import numpy as np

from schemas.cohort import LabeledCohort
from schemas.dataset import Dataset
from schemas.plan import ChartForecast, FirstForecast
from schemas.study.estimation import AnalysisSettings
from sslr.arrays import Floats
from sslr.data.queue import chances_for
from sslr.data.sample import MIN_LABELS
from sslr.planning.assisted_widths import WidthCurve
from sslr.planning.assumed import Assumptions, assumed_noise
from tasks.commands.sample.worth import Leverage, leverages, queue_sizes
from tasks.storage.labels import load_roster
from tasks.storage.population import Population

CHARTS = (100, 200, 400, 800, 1600)


def has_labels_to_learn_from(dataset: Dataset, cohort: LabeledCohort) -> bool:
    """Tell whether there are labels enough, and varied enough, to forecast from."""
    return len(cohort) >= MIN_LABELS and bool(np.ptp(cohort.values(dataset.layout.outcome)))


def first_forecasts(
    settings: AnalysisSettings,
    dataset: Dataset,
    cohort: LabeledCohort,
    population: Population,
    assumed: Assumptions,
    target: float | None,
) -> list[FirstForecast]:
    """Forecast each question's width from what is `assumed` of the outcome."""
    keys = load_roster(dataset).keys
    found = list(leverages(settings, dataset, cohort, population, keys))
    sizes = queue_sizes(found, settings, dataset, population, keys)
    return [_first_forecast(leverage, sizes, assumed, settings.level, target) for leverage in found]


def _first_forecast(
    leverage: Leverage, sizes: Floats, assumed: Assumptions, level: float, target: float | None
) -> FirstForecast:
    surrogate = leverage.surrogates[:, 0] if leverage.surrogates.shape[1] else None
    noise = assumed_noise(assumed, surrogate, len(leverage.patients))
    patients = len(sizes)

    def curve(of_sizes: Floats, charts: float) -> WidthCurve:
        chances = chances_for(of_sizes, charts)[leverage.patients]
        return WidthCurve.assumed(leverage.exposure_residual, noise, chances, level)

    def needed(of_sizes: Floats) -> int | None:
        factor = None if target is None else curve(of_sizes, 1).factor_for(target)
        if factor is None:
            return None
        return max(math.ceil(np.minimum(factor * chances_for(of_sizes, 1), 1).sum()), MIN_LABELS)

    even = np.ones(patients)
    return FirstForecast(
        **dict(leverage.question.key),
        assumed=noise.statement,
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
