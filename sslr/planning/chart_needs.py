"""What a chart is expected to tell where it gives the exposure or controls too, before any is reviewed."""

from dataclasses import dataclass

import numpy as np

from sslr.arrays import Floats
from sslr.planning.assumed import CORRELATION
from sslr.planning.sizes import prior_errors

# The share of what the known controls leave of the exposure, and of the outcome, that reviewed controls explain.
CONFOUNDED = 0.1


@dataclass(frozen=True, repr=False)
class Outlook:
    """What the controls leave of one variable, for each patient: a part that everyone has, and an unknown one."""

    told: Floats
    left: Floats
    """The variance of the unknown part."""

    @staticmethod
    def of_known(residual: Floats) -> "Outlook":
        """Describe a variable that everyone has."""
        return Outlook(residual, np.zeros(len(residual)))

    @staticmethod
    def of_surrogates(values: Floats, residuals: Floats) -> "Outlook":
        """Describe a variable of variance 1 from the charts, taking its surrogates to be fair ones."""
        spreads = residuals.std(axis=0)
        varying = spreads > 1e-6 * values.std(axis=0)
        if not varying.any():
            return Outlook(np.zeros(len(values)), np.ones(len(values)))
        told = np.sqrt(np.square(residuals[:, varying] / spreads[varying]).mean(axis=1))
        left = prior_errors(values) ** 2
        return Outlook(CORRELATION * told, (1 - CORRELATION**2) * left / left.mean())

    @property
    def variance(self) -> float:
        return float(np.mean(self.told**2 + self.left))

    def beyond_reviewed_controls(self) -> "Outlook":
        """Move to the unknown part what such controls are taken to explain."""
        moved = CONFOUNDED * self.variance
        return Outlook(np.sqrt(1 - CONFOUNDED) * self.told, (1 - CONFOUNDED) * self.left + moved)


def score_variances(exposure: Outlook, outcome: Outlook, pairs_per_chart: float = 0.0) -> Floats:
    """Compute the variance of each patient's product of the two, given what everyone has.

    `pairs_per_chart` is the number of controls for each chart: the pairs' term is that many times the unknown parts'.
    """
    unknown = exposure.left * outcome.left * (1 + pairs_per_chart)
    return exposure.told**2 * outcome.left + outcome.told**2 * exposure.left + unknown
