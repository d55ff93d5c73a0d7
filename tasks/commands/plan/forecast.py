"""How many more charts to review: the estimator is rerun with real unlabeled patients given simulated outcomes."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from schemas.plan import Forecast, LabelForecast, UnlabeledForecast
from schemas.study.estimation import AnalysisSettings
from sslr.data.rows import Rows
from sslr.data.sample import Sample
from sslr.estimators.projection.instrument import as_projected, rows_outnumber_controls
from sslr.estimators.projection.ridge_residual import MAX_RANK_SHARE
from sslr.estimators.regression import fit_sample
from sslr.planning.assisted_widths import WidthCurve, width_with_more_patients
from sslr.planning.widths import labels_for_width, plausible_worlds, simulated_width, width_of, width_with_unlabeled
from tasks.estimate.questions import Question
from tasks.storage.population import MAX_SAMPLED_CELLS, Population, sample_unlabeled

MULTIPLES = (1.5, 2, 3, 4, 6, 8, 12, 16)
ALWAYS_SHOWN = 4
MAX_SPLITS = 5


def forecast(question: Question, settings: AnalysisSettings, population: Population, target: float | None) -> Forecast:
    """Forecast one question's width with more labels and with more patients, from the labels so far."""
    level, labeled = settings.level, question.cohort.rows
    settings = settings.model_copy(update={"repeats": min(settings.repeats, MAX_SPLITS)})
    sample = question.sample(settings, population)
    population = population.of(question.key.subgroup)
    result = fit_sample(sample, "auto", range(settings.repeats))
    today = width_of(result, level)
    totals = [2 * population.count, 10 * population.count, None]
    if sample.is_assisted and sample.covariates.unlabeled:
        curve = WidthCurve.of(sample, today)
        sizes, widths = _learning_curve(
            len(labeled), population.count, today, target, lambda size: curve.width(size / len(labeled))
        )
        with_more = [width_with_more_patients(sample, curve, total or math.inf) for total in totals]
    else:
        most = min(population.count, max(MAX_SAMPLED_CELLS // population.width, len(labeled)))
        width_at = _simulated_widths(question, settings, population, sample, most, today)
        sizes, widths = _learning_curve(len(labeled), most, today, target, width_at)
        with_more = [
            width_with_unlabeled(sample, result, level, (total or math.inf) - len(labeled)) for total in totals
        ]
    needed = None if target is None else labels_for_width(sizes, widths, target)
    return Forecast(
        **dict(question.key),
        labeled=len(labeled),
        width=widths[0],
        target_width=target,
        labels_needed=needed,
        more_labels_needed=None if needed is None else needed - len(labeled),
        more_labels=[LabelForecast(labeled=size, width=width) for size, width in zip(sizes, widths, strict=True)][1:],
        more_unlabeled=[
            UnlabeledForecast(total=total, width=width) for total, width in zip(totals, with_more, strict=True)
        ],
        notes=_notes(question, sample, population, needed),
    )


def _learning_curve(
    labeled: int, most: int, width: float, target: float | None, width_at: Callable[[int], float]
) -> tuple[list[int], list[float]]:
    sizes, widths = [labeled], [width]
    for size in sorted({min(round(multiple * labeled), most) for multiple in MULTIPLES} - {labeled}):
        if size > ALWAYS_SHOWN * labeled and (target is None or widths[-1] <= target):
            break
        sizes.append(size)
        widths.append(width_at(size))
    return sizes, widths


def _simulated_widths(
    question: Question, settings: AnalysisSettings, population: Population, sample: Sample, most: int, width: float
) -> Callable[[int], float]:
    """Return the width by number of labels: today's, scaled by how simulated widths fall as patients are labeled."""
    labeled = question.cohort.rows
    extra = min(round(MULTIPLES[-1] * len(labeled)), most) - len(labeled)
    if not extra:
        return lambda _: width
    # Clusters are left out of the simulated ratio; today's width carries their effect.
    candidates = sample_unlabeled(population.patients, labeled.keys, extra, settings.seed)
    worlds = plausible_worlds(sample)

    def simulated(size: int) -> float:
        rows = Rows.concatenate([labeled, candidates.take(np.arange(size - len(labeled)))])
        # Only the covariates are used, so any outcome that varies will do.
        larger = question.with_outcome(rows, np.arange(float(size)))
        covariates = larger.sample(settings.model_copy(update={"repeats": 1}), population).covariates
        return simulated_width(replace(covariates, clusters=None), rows.to_array(), worlds, settings.level)

    today = simulated(len(labeled))
    return lambda size: width * simulated(size) / today


def _notes(question: Question, sample: Sample, population: Population, needed: int | None) -> list[str]:
    covariates, notes = as_projected(sample), []
    if needed is not None and needed > population.count:
        notes.append("That is more than the study has patients: the target needs new patients, not only more charts.")
    if sample.sampling is not None:
        notes.append("This holds if the new charts are drawn as the earlier ones were, in the same proportions.")
    if question.key.subgroup is not None and not sample.is_assisted:
        notes.append("The new labels must be of patients in this subgroup. The other patients stand in for them here.")
    if covariates.clusters is not None:
        notes.append("This holds if new labels come from new clusters. More from the same clusters buy less.")
    if not rows_outnumber_controls(covariates):
        enough = math.ceil(covariates.controls / MAX_RANK_SHARE)
        notes.append(
            f"Today's result assumes that confounding is spread over the controls without pattern. From {enough:,} "
            "patients in all, that assumption is dropped."
        )
    return notes
