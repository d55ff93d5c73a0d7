"""What the report says of the surrogates: how they agree with the charts, and what they add to them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from schemas.analysis import AgreementGroup, AgreementRow, Contribution
from schemas.cohort import LabeledCohort
from schemas.layout import Layout, PlacedFeature, Variable
from schemas.notices import Notice
from schemas.roles import Role
from sslr.arrays import Mask
from sslr.diagnostics.agreement import accuracy
from sslr.diagnostics.dependence import MAY_BE_SURROGATE, may_stand_in, stands_in_for
from sslr.inference.interval import critical_value
from sslr.inference.result import Result
from tasks.estimate.answers import Answer
from tasks.estimate.groups import exposure_groups
from tasks.estimate.jobs import CHARTS_ALONE
from tasks.estimate.questions import Question


def _surrogate_values(layout: Layout, variable: Variable) -> list[PlacedFeature]:
    """List the numbers and dummies of a variable's surrogates, without their indicators of missing values."""
    return [each for each in layout.surrogates_of(variable) if not each.feature.marks_missing]


def _is_recorded(layout: Layout, cohort: LabeledCohort, surrogate: PlacedFeature) -> Mask:
    for each in layout.made_from(surrogate.variable.name):
        if each.feature.marks_missing:
            return cohort.values(each) == 0
    return np.ones(len(cohort), bool)


def _compared(layout: Layout) -> Iterator[tuple[PlacedFeature, PlacedFeature]]:
    """Pair each feature from the charts with its surrogates' features, and a level with the same level."""
    for feature in layout.placed:
        surrogates = _surrogate_values(layout, feature.variable)
        level = feature.feature.level
        if level is None and feature.name != feature.variable.name:
            continue
        same = [each for each in surrogates if level is not None and each.feature.level == level]
        numbers = [each for each in surrogates if each.name == each.variable.name]
        for surrogate in surrogates if level is None else same + numbers:
            yield feature, surrogate


def _groups_to_compare(layout: Layout, question: Question, feature: PlacedFeature) -> Mapping[AgreementGroup, Mask]:
    """Divide the charts where errors that differ would bias most: by the outcome for the exposure, else by that."""
    if feature.variable.name != question.exposure.variable.name:
        return dict(exposure_groups(layout, question).items())
    outcome = question.cohort.values(question.outcome)
    if question.outcome.feature.binary:
        return {"cases": outcome == 1, "non-cases": outcome == 0}
    return {"all": np.ones(len(outcome), bool)}


def agreement_rows(layout: Layout, question: Question) -> Iterator[AgreementRow]:
    """Measure each surrogate against the charts, in each group of the exposure or of the outcome."""
    cohort = question.cohort
    for feature, surrogate in _compared(layout):
        truth, values = cohort.values(feature), cohort.values(surrogate)
        is_recorded = _is_recorded(layout, cohort, surrogate)
        binary = bool(np.isin(values[is_recorded], (0, 1)).all() and np.isin(truth, (0, 1)).all())
        for group, members in _groups_to_compare(layout, question, feature).items():
            rows = members & is_recorded
            found = accuracy(truth[rows], values[rows], cohort.weights[rows], binary)
            yield AgreementRow(
                **dict(question.key),
                variable=feature.name,
                surrogate=surrogate.name,
                group=group,
                binary=binary,
                **vars(found),
            )


def contributions(layout: Layout, answer: Answer, level: float) -> Iterator[Contribution]:
    """Give the answer from each surrogate or from the records alone, from the charts alone, and from both."""
    both, charts = answer.main.results["auto"], answer.main.results.get(CHARTS_ALONE)
    if not isinstance(both, Result):
        return

    def row(estimate: float | None, interval: tuple[float, float] | None, **source: Any) -> Contribution:
        assert estimate is not None and interval is not None
        low, high = interval
        return Contribution(**dict(answer.question.key), estimate=estimate, ci_low=low, ci_high=high, **source)

    from_both = row(both.estimate, both.conf_int(level), source="both")
    if isinstance(answer.in_records, Result):
        yield row(answer.in_records.estimate, answer.in_records.conf_int(level), source="records")
    if not isinstance(charts, Result):
        if isinstance(answer.in_records, Result):
            yield from_both
        return
    for surrogate in _surrogate_values(layout, answer.question.outcome.variable):
        alone = answer.main.surrogates_alone.get(answer.question.column_for(surrogate.column))
        if alone and alone.value is not None and alone.std_error is not None:
            interval = alone.lean.interval(alone.value, alone.std_error, critical_value(level, both.degrees_of_freedom))
            yield row(alone.value, interval, source="surrogate", surrogate=surrogate.name)
    from_charts = row(charts.estimate, charts.conf_int(level), source="charts")
    gain = ((from_charts.ci_high - from_charts.ci_low) / (from_both.ci_high - from_both.ci_low)) ** 2
    worth = min(both.labeled * gain, both.labeled + both.unlabeled)
    yield from_charts
    # Two digits are all that it is good for, and more would give a hidden count of labels away.
    yield from_both.model_copy(update={"worth": int(float(f"{worth:.2g}"))})


def surrogates_among_events(layout: Layout, cohort: LabeledCohort) -> list[Notice]:
    """Warn of event features that look like surrogates. Validation, which checks the other controls, has none."""
    from_events = [each for each in layout.in_shards if each.variable.made_of == "events"]
    if not from_events:
        return []
    table, outcome = cohort.rows.to_array(), cohort.values(layout.outcome)
    exposures = np.column_stack([cohort.values(each) for each in layout.with_role(Role.EXPOSURE)])
    likely = may_stand_in(outcome, table)
    remedy = (
        "Define it under `derived`. If it was there before the exposure, `include` that and list its code under "
        "`exclude_codes`. Only if it was not, list it under `surrogates`."
    )
    return [
        Notice(kind="surrogate", subject=each.name, text=f"The control {each.name!r} {MAY_BE_SURROGATE} {remedy}")
        for each in from_events
        if likely[each.column] and stands_in_for(outcome, exposures, table[:, each.column])
    ]
