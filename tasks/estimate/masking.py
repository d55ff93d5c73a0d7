"""Hides labels at random, repeatedly, to show what each estimator would have found with fewer."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from schemas.analysis import MaskingRow
from schemas.study.estimation import AnalysisSettings
from sslr.arrays import Keys, Mask
from sslr.data.sample import MIN_LABELS
from sslr.data.splits import shuffled_ranks
from sslr.errors import InputError
from sslr.inference.result import Result
from tasks.cluster.executor import Executor, unchanged
from tasks.estimate.jobs import Failure
from tasks.estimate.questions import Question
from tasks.progress import Progress
from tasks.storage.population import Population

REPETITIONS_PER_TASK = 5
MASKING_PURPOSE = 100

# The estimate and the interval's length; None for a failure.
MaskedFit = tuple[float | None, float | None] | None


def require_maskable(questions: Sequence[Question], settings: AnalysisSettings) -> None:
    """Refuse, before any estimator has run, a masking that would keep too few labels or too many."""
    if settings.masking:
        for keep, question in product(settings.masking.keep, questions):
            _labels_to_keep(question, keep)


def _labels_to_keep(question: Question, keep: float) -> int:
    labeled = len(question.cohort)
    count = round(keep * labeled if keep <= 1 else keep)
    if not MIN_LABELS <= count <= labeled:
        raise InputError(
            f"{question.key.label}: masking cannot keep {keep:g}. "
            f"Keep at least {MIN_LABELS} labels, and no more than there are."
        )
    return count


def kept_labels(units: Keys, count: int, seed: int, repetition: int) -> Mask:
    """Choose `count` rows at random. Those of one unit stay together, so the last may take the count a little over."""
    ranks = shuffled_ranks(units, seed, repetition, MASKING_PURPOSE)
    return ranks <= np.sort(ranks)[count - 1]


def _masked_fits(
    question: Question,
    settings: AnalysisSettings,
    population: Population,
    methods: Sequence[str],
    count: int,
    repetitions: Sequence[int],
) -> list[list[MaskedFit]]:
    """Fit each estimator in each repetition, on one split: the repetitions already average over splits."""
    fits = []
    for repetition in repetitions:
        kept = kept_labels(question.cohort.rows.split_keys, count, settings.seed, repetition)
        cohort = question.cohort.thinned(kept, kept.mean())
        regression = replace(question, cohort=cohort).regression(settings, population)
        regression = replace(regression, seed=settings.seed + repetition, repeats=1)
        row: list[MaskedFit] = []
        for method in methods:
            try:
                result = regression.fit(method)
            except (InputError, np.linalg.LinAlgError):
                row.append(None)
                continue
            interval = result.conf_int(settings.level)
            row.append((result.estimate, None if interval is None else interval[1] - interval[0]))
        fits.append(row)
    return fits


def mask_labels(
    question: Question,
    references: Mapping[str, Result | Failure],
    settings: AnalysisSettings,
    population: Population,
    executor: Executor,
    progress: Progress,
) -> list[MaskingRow]:
    """Refit with fewer labels, repeatedly, and compare with the `references`: the results from all labels."""
    assert settings.masking is not None
    results = {method: result for method, result in references.items() if isinstance(result, Result)}
    if not results:
        return []
    repetitions = range(settings.masking.repetitions)
    chunks = [repetitions[start : start + REPETITIONS_PER_TASK] for start in repetitions[::REPETITIONS_PER_TASK]]
    placed, patients = executor.submit(unchanged, question), executor.submit(unchanged, population)
    rows = []
    for done, keep in enumerate(settings.masking.keep):
        count = _labels_to_keep(question, keep)
        handles = [
            executor.submit(_masked_fits, placed, settings, patients, list(results), count, chunk) for chunk in chunks
        ]
        found = []
        for handle in handles:
            found += executor.gather([handle])[0]
            progress((done + len(found) / len(repetitions)) / len(settings.masking.keep))
        by_method = zip(*found, strict=True)
        for (method, reference), fits in zip(results.items(), by_method, strict=True):
            rows.append(_summary(question, method, reference, keep, count, fits))
    return rows


def _summary(
    question: Question, method: str, reference: Result, keep: float, count: int, fits: Sequence[MaskedFit]
) -> MaskingRow:
    succeeded = [fit for fit in fits if fit is not None]
    estimates = np.array([estimate for estimate, _ in succeeded if estimate is not None])
    lengths = [length for _, length in succeeded if length is not None]
    errors = estimates - (reference.estimate or 0.0)
    return MaskingRow(
        estimator=method,
        **dict(question.key),
        keep=keep,
        labeled=count,
        repetitions=len(fits),
        failed=len(fits) - len(succeeded),
        reference=reference.estimate,
        estimate=float(estimates.mean()) if len(estimates) else None,
        length=float(np.mean(lengths)) if lengths else None,
        bias=float(errors.mean()) if len(errors) else None,
        rmse=float(np.sqrt(np.mean(errors**2))) if len(errors) else None,
        standardised_scale=reference.standardised_scale,
    )
