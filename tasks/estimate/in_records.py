"""A question as the records alone would answer it: with each reviewed variable's surrogate taken for the truth."""

from dataclasses import replace

from schemas.layout import Layout, PlacedFeature
from tasks.estimate.questions import Question


def asked_of_records(layout: Layout, question: Question) -> Question | None:
    """Replace the exposure and the outcome by their first surrogates, and each reviewed control by all of its own.

    None unless the study has reviewed variables, and the records have something for the exposure and the outcome.
    """
    outcome, exposure = stand_in(layout, question.outcome), stand_in(layout, question.exposure)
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
    return replace(question, outcome=outcome, exposure=exposure, columns=columns, reviewed_controls=[])


def stand_in(layout: Layout, feature: PlacedFeature) -> PlacedFeature | None:
    """Return the feature itself if everyone has it, or else the first surrogate that means the same."""
    if not feature.is_from_charts:
        return feature
    alike = (each for each in layout.surrogates_of(feature.variable) if means_the_same(feature, each))
    return next(alike, None)


def means_the_same(feature: PlacedFeature, surrogate: PlacedFeature) -> bool:
    """Tell whether both are numbers, or the same level against the same reference."""
    if feature.feature.level is None:
        return surrogate.name == surrogate.variable.name
    own = (feature.feature.level, feature.variable.reference)
    return (surrogate.feature.level, surrogate.variable.reference) == own
