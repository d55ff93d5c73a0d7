"""How the charts were drawn and how the surrogates agree with them, without what gives a small count away."""

from collections.abc import Sequence

from schemas.analysis import Agreement, AgreementRow, ChartsNeeded, Contribution
from schemas.dataset import Review
from schemas.report import Content
from tasks.report import numbers
from tasks.report.questions import ReportedQuestion, title_of
from tasks.report.small_counts import PublicCounts, cells_to_hide, is_small

# Exact weighted shares could be solved for the counts behind them.
DECIMALS = 3
STOPPING = (
    "Stopping when the interval is narrow enough is sound. Stopping when the result first looks significant is not: "
    "it makes false findings more likely than the p-value says."
)


def how_drawn(review: Review) -> str:
    columns = numbers.listed(review.columns) if review.columns else ""
    return {
        "random": "Charts were taken to be drawn at random.",
        "strata": f"Charts were drawn at random within {len(review.strata)} strata of {columns}.",
        "probability": f"Charts were drawn with the known probabilities in {columns}.",
        "queue": "Charts come from a queue, in which the most informative patients have the highest chances.",
        "follow-up": "Patients who left before their outcome was known are unlabeled. The others are weighted by the "
        "inverse of their Kaplan-Meier chance of staying until then.",
    }[review.kind]


def source_of(row: Contribution) -> str:
    return {"surrogate": f"{row.surrogate} alone", "charts": "the charts alone", "both": "both"}[row.source]


def worth_sentence(content: Content, question: ReportedQuestion) -> str:
    worth = question.contributions[-1].worth or 0
    labeled = next((group for group in content.subgroups if group.name == question.subgroup), content.cohort).labeled
    subject = "the surrogates" if content.surrogates[1:] else "the surrogate"
    if labeled is not None and worth <= 1.05 * labeled:
        return f"The charts would do about as well without {subject}."
    return f"With {subject}, {'the' if labeled is None else f'{labeled:,}'} charts did the work of about {worth:,}."


def progress_sentences(content: Content) -> list[str]:
    several = len({(row.exposure, row.subgroup) for row in content.results}) > 1
    sentences = [f"{title_of(row.exposure, row.subgroup)}: " * several + _progress(row) for row in content.progress]
    return [*sentences, STOPPING] if sentences else []


def _progress(row: ChartsNeeded) -> str:
    done = (
        f"{'Some' if row.done is None else f'{row.done:,}'} charts are done, and the interval is {row.width:.3g} wide."
    )
    if row.remaining is None:
        return f"{done} Even all charts would not bring it to {row.target_width:g}: that needs more patients."
    if not row.remaining:
        return f"{done} That meets the target of {row.target_width:g}."
    return f"{done} About {row.remaining:,} more should bring it to {row.target_width:g}."


def public_review(review: Review, counts: PublicCounts) -> Review:
    """The strata's labeled, unlabeled and total counts each add up to a known whole."""
    labeled, patients = ([getattr(stratum, name) for stratum in review.strata] for name in ("labeled", "patients"))
    hidden: set[int] = set()
    for cells in (labeled, [total - part for total, part in zip(patients, labeled, strict=True)]):
        hidden |= cells_to_hide(cells, sum(cells), counts.min_count)
    # Other tables give the margins of strata by several columns, from which a hidden cell would follow.
    if counts.cohort.labeled is None or counts.cohort.unlabeled is None or (hidden and review.columns[1:]):
        hidden = set(range(len(labeled)))
    strata = [
        stratum.model_copy(update={"labeled": None, "patients": None}) if at in hidden else stratum
        for at, stratum in enumerate(review.strata)
    ]
    return review.model_copy(update={"strata": strata, "effective_labels": None if hidden else review.effective_labels})


def public_agreement(rows: Sequence[AgreementRow], min_count: int) -> list[Agreement]:
    def key(row: AgreementRow) -> tuple[object, ...]:
        # With several exposures the groups of one add up to all patients, and would restore those of another.
        return row.surrogate, row.subgroup, row.exposure, None if several else row.group

    several = len({row.exposure for row in rows}) > 1
    hidden = {(key(row), measure) for row in rows for measure in _revealing(row, min_count)}
    return [
        Agreement.model_validate(
            row.model_dump(exclude={"cells"})
            | {
                name: None if value is None or (key(row), name) in hidden else round(value, DECIMALS)
                for name, value in row.model_dump(include={"sensitivity", "specificity", "ppv", "correlation"}).items()
            }
        )
        for row in rows
    ]


def _revealing(row: AgreementRow, min_count: int) -> list[str]:
    """Given the number of events, any two of the three measures would restore the third."""
    small = [is_small(count, min_count) for count in row.cells]
    if not row.binary:
        return ["correlation"] * any(small)
    true_no, false_no, false_yes, true_yes = small
    return ["sensitivity"] * (false_no or true_yes) + ["specificity"] * (true_no or false_yes) + ["ppv"] * any(small)
