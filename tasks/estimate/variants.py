"""A question as a simpler study would ask it. The report shows those answers beside the real one."""

from dataclasses import replace

from schemas.layout import Layout
from tasks.estimate.questions import Question


def asked_of_records(layout: Layout, question: Question) -> Question | None:
    """Take each reviewed variable's surrogates for the truth.

    The exposure and the outcome become their first surrogates, and each reviewed control all of its own. None unless
    the study has reviewed variables, and the records have something for the exposure and the outcome.
    """
    outcome, exposure = layout.stand_in(question.outcome), layout.stand_in(question.exposure)
    if not layout.reviewed or outcome is None or exposure is None:
        return None
    replaced = {each.variable.name: each.variable for each in question.reviewed_controls}
    replaced.pop(question.exposure.variable.name, None)
    added = [each for variable in replaced.values() for each in layout.surrogates_of(variable)]
    # A surrogate's other levels, and the indicators of its gaps.
    for original, chosen in ((question.outcome, outcome), (question.exposure, exposure)):
        if original.is_from_charts:
            added += [each for each in layout.made_from(chosen.variable.name) if each is not chosen]
    columns = replace(
        question.columns,
        exposure=exposure.column,
        outcome=outcome.column,
        controls=[*question.columns.controls, *(each.column for each in added)],
        surrogates=(),
    )
    return replace(question.without_times(), outcome=outcome, exposure=exposure, columns=columns, reviewed_controls=[])


def asked_linearly(layout: Layout, question: Question) -> Question | None:
    """Leave out the learned controls. None if there are none."""
    learned = {each.column for each in layout.in_shards if each.is_learned}
    controls = [column for column in question.columns.controls if column not in learned]
    return replace(question, columns=replace(question.columns, controls=controls)) if learned else None
