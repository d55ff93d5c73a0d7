"""A plan for the terminal."""

from schemas.plan import Forecast, Plan
from tasks.report import numbers
from tasks.report.text import plain, text_table

CAVEAT = (
    "These are forecasts. They assume that the next charts are drawn as those so far were, and resemble them. "
    "Unlabeled patients mainly remove bias. Without a surrogate they shorten the interval only while controls are many "
    "beside patients."
)


def for_terminal(plan: Plan) -> str:
    return "\n\n".join([*(part for forecast in plan.forecasts for part in _parts(plan, forecast)), CAVEAT])


def _parts(plan: Plan, forecast: Forecast) -> list[str]:
    title = forecast.exposure + ("" if forecast.subgroup is None else f" in subgroup {forecast.subgroup}")
    lines = [
        f"{title}: with {forecast.labeled:,} labels, the {numbers.level(plan.level)} interval "
        f"is {forecast.width:.3g} wide."
    ]
    if forecast.labels_needed is not None:
        goal = f"a width of {forecast.target_width:.3g}"
        if plan.power is not None:
            goal = f"{numbers.level(plan.power)} power to detect {plan.effect:g}"
        lines.append(
            f"For {goal}, review about {forecast.more_labels_needed:,} more charts ({forecast.labels_needed:,} in all)."
            if forecast.more_labels_needed
            else f"That is already enough for {goal}."
        )
    labels = [[f"{row.labeled:,}", f"{row.width:.3g}"] for row in forecast.more_labels]
    totals = [
        ["no limit" if row.total is None else f"{row.total:,}", f"{row.width:.3g}"] for row in forecast.more_unlabeled
    ]
    return [
        "\n".join(map(plain, [*lines, *forecast.notes])),
        *([text_table([["More labels", "width"], *labels])] if labels else []),
        text_table([["More patients, same labels", "width"], *totals]),
    ]
