"""A plan for the terminal."""

from schemas.plan import FirstForecast, Forecast, Plan
from tasks.report import numbers
from tasks.report.review import STOPPING
from tasks.report.text import plain, text_table

CAVEAT = (
    "These are forecasts. They assume that the next charts are drawn as those so far were, and resemble them. "
    "Unlabeled patients mainly remove bias. Without a surrogate they shorten the interval only while controls are many "
    "beside patients."
)
FIRST_CAVEAT = (
    "These forecasts are only as good as what they assume: --prevalence or --sd, and --sensitivity and --specificity "
    "or --correlation, change that. They count on nothing from the controls, and ignore clusters. With few events the "
    "interval will be wider. From 20 labels on, the forecasts learn from the labels instead."
)


def for_terminal(plan: Plan) -> str:
    """Write each forecast as sentences and tables, and then what they all assume."""
    parts = [part for forecast in plan.forecasts for part in _parts(plan, forecast)]
    parts += [part for forecast in plan.first_forecasts for part in _first_parts(plan, forecast)]
    return "\n\n".join([*parts, FIRST_CAVEAT if plan.first_forecasts else CAVEAT, STOPPING])


def _title(plan: Plan, forecast: Forecast | FirstForecast) -> str:
    return forecast.question.title_among([*plan.forecasts, *plan.first_forecasts])


def _goal(plan: Plan, target_width: float | None) -> str:
    if plan.power is not None:
        return f"{numbers.level(plan.power)} power to detect {plan.effect:g}"
    return f"a width of {target_width:.3g}"


def _first_parts(plan: Plan, forecast: FirstForecast) -> list[str]:
    lines = [f"{_title(plan, forecast)}: assuming {forecast.assumed}."]
    if forecast.needed_from_queue is not None:
        lines.append(
            f"For {_goal(plan, forecast.target_width)}, review about {forecast.needed_from_queue:,} charts from the "
            f"queue, or {forecast.needed_at_random:,} at random."
        )
    elif forecast.target_width is not None:
        lines.append(f"Even all charts would not give {_goal(plan, forecast.target_width)}: that needs more patients.")
    header = ["Charts", f"{numbers.level(plan.level)} width at random", "from the queue"]
    rows = [[f"{row.charts:,}", f"{row.random_width:.3g}", f"{row.queue_width:.3g}"] for row in forecast.widths]
    all_charts = f"{forecast.all_charts_width:.3g}"
    return [
        "\n".join(map(plain, lines)),
        text_table([header, *rows, ["all", all_charts, all_charts]]),
    ]


def _parts(plan: Plan, forecast: Forecast) -> list[str]:
    title = _title(plan, forecast)
    lines = [
        f"{title}: with {forecast.labeled:,} labels, the {numbers.level(plan.level)} interval "
        f"is {forecast.width:.3g} wide."
    ]
    if forecast.labels_needed is not None:
        goal = _goal(plan, forecast.target_width)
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
