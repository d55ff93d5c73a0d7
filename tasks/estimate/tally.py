"""One estimator's splits as they arrive, in any order. Only their own order decides where they stop."""

import math

from schemas.study.estimation import AnalysisSettings
from sslr.inference.result import Estimate
from sslr.inference.steadiness import FEWEST_SPLITS, STEADY, STEADY_FOR_A_CHECK, seed_shift
from tasks.estimate.jobs import Failure, SplitResult


class Tally:
    def __init__(self, settings: AnalysisSettings, is_a_check: bool = False) -> None:
        self._settings = settings
        self._steady = STEADY_FOR_A_CHECK if is_a_check else STEADY
        self._arrived: dict[int, SplitResult] = {}
        self._estimates: list[Estimate] = []
        self.outcome: list[Estimate] | Failure | None = None
        """Set once no more splits are wanted."""
        self.expected = settings.repeats
        """How many splits it will probably take."""
        self.seconds = 0.0
        """Of the quickest split. The first also makes the shared fits."""

    def add(self, result: SplitResult) -> None:
        """Record a split, and count all that now follow without a gap, until no more are wanted."""
        self.seconds = min(self.seconds, result.seconds) if self._arrived else result.seconds
        self._arrived[result.split] = result
        while self.outcome is None and len(self._estimates) in self._arrived:
            self._take(self._arrived[len(self._estimates)].estimate)

    def _take(self, estimate: Estimate | Failure) -> None:
        if isinstance(estimate, Failure):
            self.outcome = estimate
            return
        self._estimates.append(estimate)
        count = len(self._estimates)
        most = self._settings.repeats
        shift = seed_shift(self._estimates) if self._settings.stop_early else math.inf
        if count == most or shift < self._steady:
            self.outcome = self._estimates
        self.expected = math.ceil(min(count * (shift / self._steady) ** 2 + 1e-9, most))

    def wants(self, split: int) -> bool:
        """Tell whether the split is likely enough to be needed to start it now."""
        if self.outcome is not None:
            return False
        if self._settings.stop_early and len(self._estimates) < FEWEST_SPLITS:
            return split < min(FEWEST_SPLITS, self.expected)
        return split < self.expected

    @property
    def seconds_left(self) -> float:
        return 0.0 if self.outcome else max(self.expected - len(self._arrived), 0) * self.seconds

    @property
    def is_timed(self) -> bool:
        return self.outcome is not None or len(self._arrived) > 1
