"""What `sslr plan` forecasts. Widths are those of `auto`'s whole interval, in the user's units."""

from schemas.frozen import Frozen
from schemas.question import AboutQuestion


class LabelForecast(Frozen):
    labeled: int
    width: float


class UnlabeledForecast(Frozen):
    total: int | None
    """Patients in all, with today's labels. None stands for no limit."""
    width: float


class Forecast(AboutQuestion):
    labeled: int
    width: float
    target_width: float | None
    labels_needed: int | None
    more_labels_needed: int | None
    more_labels: list[LabelForecast]
    more_unlabeled: list[UnlabeledForecast]
    notes: list[str]


class ChartForecast(Frozen):
    charts: int
    random_width: float
    queue_width: float


class FirstForecast(AboutQuestion):
    """Before there are labels enough to learn from. Charts are counted over the whole study."""

    assumed: str
    target_width: float | None
    needed_at_random: int | None
    needed_from_queue: int | None
    """Both are None without a target, and where even all charts would not reach it."""
    all_charts_width: float
    widths: list[ChartForecast]


class Plan(Frozen):
    study: str
    level: float
    effect: float | None
    power: float | None
    forecasts: list[Forecast]
    first_forecasts: list[FirstForecast] = []
