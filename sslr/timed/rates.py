"""The ratio of two groups' average hazards: each one's risk over its event-free time (Uno and Horiguchi, 2023)."""

import math

import numpy as np

from sslr.estimators.group_means import GroupMeans
from sslr.inference.interval import critical_value
from sslr.inference.risks import Interval, log_ratio_interval


def rate_ratio(risks: GroupMeans, times: GroupMeans, level: float) -> Interval | None:
    """Divide the ratio of the risks by that of the event-free times. None where either does not exist."""
    if risks.risk_ratio is None or min(times.exposed.estimate, times.unexposed.estimate) <= 0:
        return None
    of_risks, of_times = (
        np.array([1 / each.exposed.estimate, -1 / each.unexposed.estimate]) for each in (risks, times)
    )
    on_risks, on_times = risks.influence @ of_risks, times.influence @ of_times
    correlation = on_risks @ on_times / max(np.linalg.norm(on_risks) * np.linalg.norm(on_times), 1e-300)
    half = critical_value(level, np.inf) * math.sqrt(max(of_times @ times.covariance @ of_times, 0))
    log_times = math.log(times.exposed.estimate / times.unexposed.estimate)
    ratio = risks.risk_ratio
    top = Interval(math.log(ratio.estimate), math.log(ratio.low), math.log(ratio.high))
    return log_ratio_interval(top, Interval(log_times, log_times - half, log_times + half), float(correlation))
