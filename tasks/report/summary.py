"""The answer in a sentence, in the user's units. It speaks of association, never of cause."""

from schemas.analysis import ResultRow
from schemas.report import Content, Exposure
from tasks.report import numbers
from tasks.report.curves import time_sentence
from tasks.report.questions import ReportedQuestion, questions_by_outcome
from tasks.report.reviewers import open_sentence

_PLURAL_UNITS = {"years", "months", "weeks", "days", "hours", "minutes", "units", "points", "visits", "doses"}


def summary_of(content: Content) -> list[str]:
    """Write one sentence for each question."""
    return [_answer(own, question) for own, question in questions_by_outcome(content)]


def outcome_in_words(content: Content) -> str:
    """Name the outcome, with its horizon if it has one."""
    name = content.label(content.outcome)
    return f"{name} {content.timed.by_horizon}" if content.timed else name


def beside_the_answer(content: Content, question: ReportedQuestion) -> list[str]:
    """List the sentences that follow a question's answer. `content` is of its outcome."""
    sentences = (each(content, question) for each in (open_sentence, group_sentence, time_sentence, linear_sentence))
    return list(filter(None, sentences))


def contrast(content: Content, exposure: Exposure) -> str:
    """Say what the coefficient compares."""
    name = content.label(exposure.source)
    if exposure.level is not None:
        return f"having {name} “{exposure.level}” rather than “{exposure.reference}”"
    if exposure.binary and (name == exposure.source or exposure.lower_code):
        return f"having {name} = {exposure.lower_code + 1} rather than {exposure.lower_code}"
    if exposure.binary:
        return name
    unit = exposure.unit or "unit"
    return f"each additional {unit[:-1] if unit in _PLURAL_UNITS else unit} of {name}"


def group_names(content: Content, exposure: Exposure) -> dict[str, str]:
    """Name both groups of an exposure by what they have, as in "patients with ...". Nobody is exposed to a sex."""
    name = content.label(exposure.source)
    if exposure.level is not None:
        return {"exposed": f"with {name} “{exposure.level}”", "unexposed": f"with {name} “{exposure.reference}”"}
    if exposure.source in content.formulas:
        return {"exposed": f"with {name}", "unexposed": "without"}
    # A label may be a phrase such as "being female", which takes no code.
    lower = exposure.lower_code
    return {"exposed": f"with {exposure.source} = {lower + 1}", "unexposed": f"with {exposure.source} = {lower}"}


def _answer(content: Content, question: ReportedQuestion) -> str:
    main = question.main
    if main is None:
        outcome = content.label(content.outcome)
        return f"On {outcome} there is no result for {question.title}, because every estimator failed."
    text = _finding(content, question.exposure, main)
    if main is not question.rows[0]:
        first = question.rows[0]
        why = "failed" if first.error is not None else "gives no interval"
        text += f", according to {main.estimator} ({first.requested} {why})"
    if question.cohorts_differ:
        alone = question.supervised
        text = (
            f"the exposure model differs between labeled and unlabeled patients, so results that use the "
            f"unlabeled ones may be biased: {text}"
        )
        if alone and alone is not main:
            text += f"; from the labeled patients alone, the difference is {_signed(content, alone)}"
    if question.key.subgroup is not None:
        text = f"in subgroup {question.key.subgroup}, {text}"
    return f"{numbers.capitalised(text)}."


def _finding(content: Content, exposure: Exposure, row: ResultRow) -> str:
    outcome, subject = outcome_in_words(content), contrast(content, exposure)
    risk = content.measure == "risk difference"
    difference = "risk difference" if risk else "difference"
    if row.estimate is None:
        return (
            f"the test of no association between {content.label(exposure.name)} and {outcome} gives a p-value of "
            f"{numbers.p_value(row.p_value)}, and no estimate"
        )
    if row.ci_low is not None and row.ci_high is not None and row.ci_low <= 0 <= row.ci_high:
        return (
            f"there is no clear association with {outcome}: for {subject}, the {difference} is {_signed(content, row)}"
        )
    size = _in_units(content, abs(row.estimate), row)
    direction = "lower" if row.estimate < 0 else "higher"
    details = _uncertainty(content, row)
    if row.estimate < 0:
        # The interval has signs, so the number that it surrounds must show its own.
        details = f"{difference} {_scaled(content, row.estimate, row)}; {details}"
    elif risk:
        details = f"{difference}; {details}"
    if risk:
        return f"{subject} is associated with a risk of {outcome} that is {size} {direction} ({details})"
    return f"{subject} is associated with {size} {direction} {outcome} ({details})"


def _signed(content: Content, row: ResultRow) -> str:
    assert row.estimate is not None
    return f"{_in_units(content, row.estimate, row)} ({_uncertainty(content, row)})"


def _scale(content: Content) -> int:
    return 100 if content.measure == "risk difference" else 1


def _scaled(content: Content, value: float, row: ResultRow) -> str:
    scale = _scale(content)
    return numbers.number(value * scale, (numbers.precision_of_result(row) or 0) * scale)


def _in_units(content: Content, value: float, row: ResultRow) -> str:
    unit = "percentage points" if _scale(content) == 100 else content.outcome_unit
    text = _scaled(content, value, row)
    return f"{text} {unit}" if unit else text


def _uncertainty(content: Content, row: ResultRow) -> str:
    if row.ci_low is None or row.ci_high is None:
        return f"{row.estimator} gives no interval"
    scale = _scale(content)
    ends = numbers.interval(row.ci_low * scale, row.ci_high * scale, (row.std_error or 0) * scale)
    text = f"{numbers.level(content.level)} interval {ends}"
    significant = row.ci_low > 0 or row.ci_high < 0
    if significant and row.p_holm is not None and row.p_holm >= 1 - content.level:
        text += "; not significant after Holm's adjustment for multiple comparisons"
    return text


def linear_sentence(content: Content, question: ReportedQuestion) -> str:
    """State the answer without the learned controls. Empty where there is none."""
    if question.linear is None or question.linear.estimate is None:
        return ""
    return f"Adjusted along straight lines only, the difference would be {_signed(content, question.linear)}."


def group_sentence(content: Content, question: ReportedQuestion) -> str:
    """State both groups' adjusted means, and their ratios. Empty where there are none."""
    if len(question.groups) != 2 or any(row.adjusted is None for row in question.groups):
        return ""
    is_risk = content.measure == "risk difference"
    unit = f" {content.outcome_unit}" if content.outcome_unit else ""
    if is_risk and not all(0 <= (row.adjusted or 0) <= 1 for row in question.groups):
        return ""
    precision = min(numbers.precision_of(row) or 0 for row in question.groups)
    means = [
        numbers.percent(row.adjusted or 0.0) if is_risk else numbers.number(row.adjusted, precision) + unit
        for row in question.groups
    ]
    measure = "risk" if is_risk else "mean"
    names = group_names(content, question.exposure)
    text = f"The adjusted {measure} is {means[0]} {names['exposed']} and {means[1]} {names['unexposed']}"
    if (found := question.comparison) and found.risk_ratio is not None:
        text += (
            f": a risk ratio of {numbers.ratio(found.risk_ratio, found.risk_ratio_ci_low, found.risk_ratio_ci_high)}"
        )
    return f"{text}."
