"""Intervals for an estimated risk, and for the ratio of two."""

import math
from dataclasses import astuple, dataclass

from scipy.special import betaincinv, logit

_NEARLY_NONE = 1e-12


@dataclass(frozen=True)
class Interval:
    estimate: float
    low: float
    high: float


def risk_interval(risk: float, variance: float, rows: float, level: float) -> Interval:
    """Compute Clopper and Pearson's interval for as many patients as give this variance (Korn and Graubard, 1998).

    With no event the variance says nothing, and the effective number of `rows` decides.
    """
    # Rounding must not turn a group with no event into one with a tiny risk.
    risk = float(round(risk)) if min(abs(risk), abs(1 - risk)) < _NEARLY_NONE else risk
    within = min(max(risk, 0.0), 1.0)
    one_event = (rows + 1) / (rows + 2) ** 2
    patients = max(within * (1 - within), one_event) / max(variance, one_event / rows)
    events = within * patients
    tail = (1 - level) / 2
    low = betaincinv(events, patients - events + 1, tail) if within > 0 else risk
    high = betaincinv(events + 1, patients - events, 1 - tail) if within < 1 else risk
    return Interval(risk, float(low), float(high))


def ratio_interval(first: Interval, second: Interval, correlation: float, of_odds: bool) -> Interval | None:
    """Compute the ratio of two risks, or of their odds. None if either's interval reaches 0 or 1.

    Each end is recovered from the two risks' own ends, on the log scale (Zou and Donner, 2008).
    """
    if not all(risk.low > _NEARLY_NONE and risk.high < 1 - _NEARLY_NONE for risk in (first, second)):
        return None
    scale = logit if of_odds else math.log
    top, bottom = (Interval(*map(scale, astuple(risk))) for risk in (first, second))
    return log_ratio_interval(top, bottom, correlation)


def log_ratio_interval(top: Interval, bottom: Interval, correlation: float) -> Interval:
    """Compute the ratio of two amounts from the intervals of their logarithms."""

    def reach(one: float, other: float) -> float:
        return math.sqrt(max(one**2 + other**2 - 2 * correlation * one * other, 0.0))

    below = reach(top.estimate - top.low, bottom.high - bottom.estimate)
    above = reach(top.high - top.estimate, bottom.estimate - bottom.low)
    log_ratio = top.estimate - bottom.estimate
    return Interval(math.exp(log_ratio), math.exp(log_ratio - below), math.exp(log_ratio + above))
