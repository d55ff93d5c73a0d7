"""Everything that an estimator is given."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from sslr.arrays import Floats, Keys, Mask, higher_of_two
from sslr.data.covariates import Covariates
from sslr.data.memo import Memo, shared
from sslr.data.reviewed import Reviewed
from sslr.data.sampling import Sampling
from sslr.errors import InputError

MIN_LABELS = 20
MIN_CLUSTERS = 10

Variance = Literal["shift", "common"]


@dataclass(frozen=True)
class Sample:
    """`y` is centred and has variance 1. Estimators work on this scale, and `unit` converts θ back."""

    covariates: Covariates
    y: Floats
    outcome_scale: float
    variance: Variance = "shift"
    sampling: Sampling | None = None
    """None for labels drawn at random."""
    is_assisted: bool = False
    """Whether surrogates, reviewed variables or a sampling design were given."""
    events: Mask | None = None
    """For an outcome with two values: which rows have the higher. For pseudo-values of one: which had the event."""
    event_levels: tuple[float, float] = (0.0, 1.0)
    """Those two values on the scale of `y`."""
    uses_surrogates: bool = True
    reviewed: Reviewed | None = None
    """Standardised. None if the charts give the outcome alone."""
    known_outcome: int | None = None
    """If everyone has the outcome: its position among the covariates' surrogates."""
    memo: Memo = field(default_factory=Memo, repr=False)

    @staticmethod
    def of(
        covariates: Covariates,
        outcome: Floats,
        variance: Variance = "shift",
        sampling: Sampling | None = None,
        is_assisted: bool = False,
        events: Mask | None = None,
    ) -> "Sample":
        """Standardise the labeled rows' outcome and join it to the covariates. Refuse one that is constant or huge.

        With `events`, the outcome holds their pseudo-values.
        """
        shifted = outcome - outcome[0]
        scale = float(shifted.std())
        if not np.isfinite(scale):
            raise InputError("The outcome's values are too large to square. Divide it by a power of ten.")
        if scale <= 1e-15 * abs(outcome[0]):
            raise InputError("The outcome is constant among the labeled rows, so there is nothing to explain.")
        levels = np.array([outcome.min(), outcome.max()] if events is None else [0.0, 1.0])
        low, high = (levels - outcome[0] - shifted.mean()) / scale
        return Sample(
            covariates=covariates,
            y=(shifted - shifted.mean()) / scale,
            outcome_scale=scale,
            variance=variance,
            sampling=sampling,
            is_assisted=is_assisted,
            events=higher_of_two(outcome) if events is None else events,
            event_levels=(low, high),
        )

    def under_null(self, theta: float) -> "Sample":
        """Take Y − θZ as the outcome, which turns a test of 0 into a test of θ."""
        outcome = self.outcome_scale * (self.y - theta / self.unit * self.covariates.z)
        return Sample.of(self.covariates, outcome, self.variance, self.sampling, self.is_assisted)

    @property
    def draw(self) -> Sampling:
        return self.sampling or Sampling.at_random(self.covariates.labeled, self.covariates.total)

    @property
    def z(self) -> Floats:
        """The exposure in the labeled rows, whether everyone has it or not."""
        if self.reviewed is None or self.reviewed.exposure is None:
            return self.covariates.z
        return self.reviewed.exposure

    @property
    def unit(self) -> float:
        if self.reviewed is None or self.reviewed.exposure is None:
            return self.outcome_scale / float(self.covariates.scale[0])
        return self.outcome_scale / self.reviewed.exposure_scale

    @property
    def standardised_scale(self) -> float:
        """From the user's units to standard deviations among the labeled rows, weighted by 1/π."""
        weights = 1 / self.draw.probability
        spread = [np.cov(values, aweights=weights, ddof=0) for values in (self.z, self.y)]
        return float(np.sqrt(spread[0] / spread[1])) / self.unit


@shared
def charts_alone(sample: Sample) -> Sample:
    """Return the same sample with its surrogates unused, to see what the labels say alone."""
    return replace(sample, uses_surrogates=False, memo=Memo())


def require_enough_labels(labeled: int, clusters: Keys | None) -> None:
    """Refuse labeled rows that are too few, or lie in too few clusters, for an interval."""
    if labeled < MIN_LABELS:
        raise InputError(f"There are too few labeled rows for an interval: at least {MIN_LABELS} are needed.")
    if clusters is not None and len(np.unique(clusters)) < MIN_CLUSTERS:
        raise InputError(
            f"The labeled rows lie in too few clusters for an interval: at least {MIN_CLUSTERS} are needed. "
            "With so few, make the column a control instead."
        )
