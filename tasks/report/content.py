"""Checks an analysis and keeps what may be published. Every output is made from the result of this."""

import math
from collections.abc import Callable, Iterator

from schemas.analysis import Analysis, Diagnostic, ResultRow
from schemas.dataset import Dataset
from schemas.notices import by_seriousness
from schemas.report import Content, MaskingResult, Provenance
from schemas.result_rules import broken_rules
from schemas.study.estimation import AnalysisSettings
from tasks.failures import RunError
from tasks.report.balance import public_balance
from tasks.report.groups import public_groups, public_table_one
from tasks.report.questions import reported_questions
from tasks.report.review import public_agreement, public_review
from tasks.report.small_counts import PublicCounts, is_small, public_counts


def content_of(
    name: str, settings: AnalysisSettings, dataset: Dataset, analysis: Analysis, provenance: Provenance
) -> Content:
    _require_sound(analysis, settings.level)
    counts = public_counts(dataset, analysis, settings.min_count)
    scrub = counts.scrub
    group_sizes, table_one = public_table_one(dataset, counts)
    groups, comparisons = public_groups(dataset, analysis, counts)
    totalled = {row.feature for row in table_one if (row.mean, row.exposed_mean) != (None, None)}
    totalled |= {sizes.exposure for sizes in group_sizes if sizes.exposed is not None}
    content = Content(
        study=name,
        outcome=dataset.outcome,
        outcome_unit=dataset.outcome_unit,
        exposures=dataset.exposures,
        measure=analysis.measure,
        level=settings.level,
        min_count=settings.min_count,
        cluster=dataset.cluster,
        cohort=counts.cohort,
        subgroups=counts.subgroups,
        results=[_scrubbed(row, scrub) for row in analysis.results],
        labeled_only=[_scrubbed(row, scrub) for row in analysis.labeled_only],
        diagnostics=[_scrubbed_diagnostic(item, scrub) for item in analysis.diagnostics],
        sensitivity=analysis.sensitivity,
        masking=list(_public_masking(analysis, counts)),
        steps=[step.model_copy(update={"description": scrub(step.description)}) for step in counts.steps],
        dropped=[item.model_copy(update={"reason": scrub(item.reason)}) for item in counts.dropped],
        balance=public_balance(dataset, analysis, counts, totalled),
        surrogates=list(dict.fromkeys(feature.source for feature in dataset.surrogates)),
        review=public_review(dataset.review, counts),
        agreement=public_agreement(analysis.agreement, settings.min_count),
        contributions=analysis.contributions,
        progress=[row.model_copy(update={"done": counts.labeled_in(row.subgroup)}) for row in analysis.progress],
        controls=[control.name for control in dataset.controls],
        group_sizes=group_sizes,
        table_one=table_one,
        groups=groups,
        comparisons=comparisons,
        provenance=provenance,
    )
    # A fault in the records comes first, since it may be the cause of whatever the estimators found.
    notices = by_seriousness([*dataset.notices, *analysis.notices])
    serious, minor = (
        [scrub(each.in_words()) for each in notices if each.is_serious == wanted] for wanted in (True, False)
    )
    general = [scrub(text) for text in analysis.warnings]
    return content.model_copy(update={"warnings": [*serious, *_all_warnings(content, general), *minor]})


def _require_sound(analysis: Analysis, level: float) -> None:
    broken = broken_rules(analysis.results, level)
    if analysis.labeled_only:
        broken += broken_rules(analysis.labeled_only, level)
    if broken:
        raise RunError(
            f"The results failed their own checks ({'; '.join(dict.fromkeys(broken))}), so nothing was "
            "stored. This is a fault in sslr: please report it."
        )


def _scrubbed(row: ResultRow, scrub: Callable[[str], str]) -> ResultRow:
    error = None if row.error is None else scrub(row.error)
    # JSON has no infinity.
    tuning = {name: value for name, value in row.tuning.items() if math.isfinite(value)}
    return row.model_copy(update={"error": error, "warnings": [scrub(text) for text in row.warnings], "tuning": tuning})


def _scrubbed_diagnostic(item: Diagnostic, scrub: Callable[[str], str]) -> Diagnostic:
    return item.model_copy(update={"message": scrub(item.message)})


def _public_masking(analysis: Analysis, counts: PublicCounts) -> Iterator[MaskingResult]:
    for row in analysis.masking:
        # A known fraction of a hidden count is no secret.
        hidden = counts.labeled_in(row.subgroup) is None or is_small(row.labeled, counts.min_count)
        yield MaskingResult.model_validate(row.model_dump() | {"labeled": None if hidden else row.labeled})


def _all_warnings(content: Content, general: list[str]) -> list[str]:
    """Whatever bears on the answers, most pressing first. Other estimators' warnings stay in their rows."""
    questions = reported_questions(content)
    specific: dict[str, list[str]] = {}
    for question in questions:
        texts = [item.message for item in question.diagnostics if item.fired]
        texts += [f"{row.requested} failed: {row.error}" for row in question.rows if row.error is not None]
        if main := question.main:
            texts += main.warnings
            if not main.converged and not any("converge" in text for text in main.warnings):
                texts.append(f"A solver in {main.estimator} did not converge, so its result may be off.")
        for text in dict.fromkeys(texts):
            specific.setdefault(text, []).append(question.title)
    placed = [
        text if len(titles) == len(questions) else f"{'; '.join(titles)}: {text}" for text, titles in specific.items()
    ]
    return list(dict.fromkeys([*placed, *(text for text in general if not text.endswith(tuple(specific)))]))
