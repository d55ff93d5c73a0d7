"""Everything that an estimator is given."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from sslr.arrays import Floats, Keys
from sslr.data.covariates import Covariates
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
    memo: dict[Any, Any] = field(default_factory=dict, repr=False)

    @staticmethod
    def of(covariates: Covariates, outcome: Floats, variance: Variance = "shift") -> "Sample":
        shifted = outcome - outcome[0]
        scale = float(shifted.std())
        if not np.isfinite(scale):
            raise InputError("The outcome's values are too large to square. Divide it by a power of ten.")
        if scale <= 1e-15 * abs(outcome[0]):
            raise InputError("The outcome is constant among the labeled rows, so there is nothing to explain.")
        return Sample(covariates, (shifted - shifted.mean()) / scale, scale, variance)

    def under_null(self, theta: float) -> "Sample":
        """Y − θZ as the outcome, which turns a test of 0 into a test of θ."""
        outcome = self.outcome_scale * (self.y - theta / self.unit * self.covariates.z)
        return Sample.of(self.covariates, outcome, self.variance)

    @property
    def unit(self) -> float:
        return self.outcome_scale / float(self.covariates.scale[0])

    @property
    def standardised_scale(self) -> float:
        """From the user's units to standard deviations among the labeled rows."""
        return float(self.covariates.z.std()) / self.unit


def require_enough_labels(labeled: int, clusters: Keys | None) -> None:
    if labeled < MIN_LABELS:
        raise InputError(f"There are too few labeled rows for an interval: at least {MIN_LABELS} are needed.")
    if clusters is not None and len(np.unique(clusters)) < MIN_CLUSTERS:
        raise InputError(
            f"The labeled rows lie in too few clusters for an interval: at least {MIN_CLUSTERS} are needed. "
            "With so few, make the column a control instead."
        )
