"""What a chart is expected to tell where it gives the exposure or controls too, before any is reviewed."""

from dataclasses import dataclass

import numpy as np

from sslr.arrays import Floats
from sslr.planning.assumed import CORRELATION, AssumedNoise
from sslr.planning.sizes import prior_errors

# The share of what the known controls leave of the exposure, and of the outcome, that reviewed controls explain.
CONFOUNDED = 0.1


@dataclass(frozen=True, repr=False)
class Outlook:
    """What the controls leave of one variable, for each patient: a part that everyone has, and an unknown one."""

    told: Floats
    left: Floats
    """The variance of the unknown part."""

    @property
    def variance(self) -> float:
        return float(np.mean(self.told**2 + self.left))

    def beyond_reviewed_controls(self) -> "Outlook":
        """Move to the unknown part what such controls are taken to explain."""
        moved = CONFOUNDED * self.variance
        return Outlook(np.sqrt(1 - CONFOUNDED) * self.told, (1 - CONFOUNDED) * self.left + moved)


@dataclass(frozen=True, repr=False)
class InRecords:
    """A variable's surrogates for each patient, a column for each, or the variable itself."""

    values: Floats
    residuals: Floats
    """What the known controls leave of them."""
    is_itself: bool

    def outlook(self, assumed: AssumedNoise | None = None) -> Outlook:
        """Describe the variable as it is `assumed` to be, or else with a variance of 1 and fair surrogates."""
        rows = len(self.values)
        if self.is_itself:
            return Outlook(self.residuals.sum(axis=1), np.zeros(rows))
        spreads = self.residuals.std(axis=0)
        varying = spreads > 1e-6 * self.values.std(axis=0)
        variance = 1.0 if assumed is None else assumed.variance
        if not varying.any():
            return Outlook(np.zeros(rows), np.full(rows, variance))
        if assumed is None:
            left = prior_errors(self.values) ** 2
            left *= (1 - CORRELATION**2) / left.mean()
        else:
            left = assumed.left
        told = np.sqrt(np.square(self.residuals[:, varying] / spreads[varying]).mean(axis=1))
        return Outlook(told * np.sqrt(max(variance - left.mean(), 0.0)), left)


def score_variances(exposure: Outlook, outcome: Outlook) -> Floats:
    """Compute the variance of each patient's product of the two, given what everyone has."""
    return exposure.told**2 * outcome.left + outcome.told**2 * exposure.left + exposure.left * outcome.left
