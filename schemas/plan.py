"""What `sslr plan` forecasts. Widths are those of `auto`'s whole interval, in the user's units."""

from schemas.dataset import Frozen


class LabelForecast(Frozen):
    labeled: int
    width: float


class UnlabeledForecast(Frozen):
    total: int | None
    """Patients in all, with today's labels. None stands for no limit."""
    width: float


class Forecast(Frozen):
    exposure: str
    subgroup: str | None
    labeled: int
    width: float
    target_width: float | None
    labels_needed: int | None
    more_labels_needed: int | None
    more_labels: list[LabelForecast]
    more_unlabeled: list[UnlabeledForecast]
    notes: list[str]


class Plan(Frozen):
    study: str
    level: float
    effect: float | None
    power: float | None
    forecasts: list[Forecast]
