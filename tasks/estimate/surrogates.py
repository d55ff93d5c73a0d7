"""What the report says of the surrogates: how they agree with the charts, and what they add to them."""

from collections.abc import Iterator

import numpy as np

from schemas.analysis import AgreementRow, Contribution
from schemas.cohort import LabeledCohort
from schemas.dataset import Dataset
from schemas.notices import Notice
from sslr.diagnostics.agreement import accuracy
from sslr.diagnostics.dependence import MAY_BE_SURROGATE, may_stand_in, stands_in_for
from sslr.inference.interval import critical_value
from sslr.inference.result import Result
from tasks.estimate.answers import Answer
from tasks.estimate.groups import exposure_groups
from tasks.estimate.jobs import CHARTS_ALONE
from tasks.estimate.questions import Question


def _values_of(dataset: Dataset) -> Iterator[tuple[int, int | None]]:
    """The column of each surrogate's value or dummy, and that of its indicator of missing values."""
    columns = {feature.name: len(dataset.exposures) + at for at, feature in enumerate(dataset.surrogates)}
    for feature in dataset.surrogates:
        gaps = columns.get(f"{feature.source} (missing)")
        if gaps != columns[feature.name]:
            yield columns[feature.name], gaps


def agreement_rows(dataset: Dataset, question: Question) -> Iterator[AgreementRow]:
    cohort, features = question.cohort, dataset.features
    table, groups = cohort.rows.dense, exposure_groups(dataset, question)
    for column, gaps in _values_of(dataset):
        known = np.ones(len(table), bool) if gaps is None else table[:, gaps] == 0
        binary = bool(np.isin(table[known, column], (0, 1)).all() and np.isin(cohort.outcome, (0, 1)).all())
        for group, members in groups.items():
            rows = members & known
            found = accuracy(cohort.outcome[rows], table[rows, column], cohort.weights[rows], binary)
            names = {"surrogate": features[column].name, "exposure": question.exposure, "subgroup": question.subgroup}
            yield AgreementRow.model_validate({"group": group, "binary": binary} | names | vars(found))


def contributions(dataset: Dataset, answer: Answer, level: float) -> Iterator[Contribution]:
    both, charts = answer.main.results["auto"], answer.main.results.get(CHARTS_ALONE)
    if not isinstance(both, Result) or not isinstance(charts, Result):
        return

    def row(source: str, estimate: float | None, interval: tuple[float, float] | None, **more: object) -> Contribution:
        assert interval is not None
        about = {"exposure": answer.question.exposure, "subgroup": answer.question.subgroup, "source": source}
        return Contribution.model_validate(
            about | more | {"estimate": estimate, "ci_low": interval[0], "ci_high": interval[1]}
        )

    for column, _ in _values_of(dataset):
        if (
            (alone := answer.main.surrogates_alone.get(column))
            and alone.value is not None
            and alone.std_error is not None
        ):
            interval = alone.lean.interval(alone.value, alone.std_error, critical_value(level, both.degrees_of_freedom))
            yield row("surrogate", alone.value, interval, surrogate=dataset.features[column].name)
    yield (first := row("charts", charts.estimate, charts.conf_int(level)))
    last = row("both", both.estimate, both.conf_int(level))
    gain = ((first.ci_high - first.ci_low) / (last.ci_high - last.ci_low)) ** 2
    # Two digits are all that it is good for, and more would give a hidden count of labels away.
    yield last.model_copy(
        update={"worth": int(float(f"{min(both.labeled * gain, both.labeled + both.unlabeled):.2g}"))}
    )


def surrogates_among_events(dataset: Dataset, cohort: LabeledCohort) -> list[Notice]:
    """Validation has checked the other controls. Features of events exist only from the features stage on."""
    if not dataset.event_tables:
        return []
    table, tables = cohort.rows.to_array(), set(dataset.event_tables)
    exposures = table[:, : len(dataset.exposures)]
    likely = may_stand_in(cohort.outcome, table)
    found = [
        feature
        for column, feature in enumerate(dataset.features)
        if likely[column] and feature.source in tables and stands_in_for(cohort.outcome, exposures, table[:, column])
    ]
    remedy = (
        "To do so, define it under `derived`. If it is a baseline value, `include` that and list its code under "
        "`exclude_codes`."
    )
    return [
        Notice(kind="surrogate", subject=feature.name, text=f"The control {feature.name!r} {MAY_BE_SURROGATE} {remedy}")
        for feature in found
    ]
