"""θ̂ from T̂, and each chart's part in its error."""

from dataclasses import dataclass, replace

import numpy as np

from sslr.arrays import Floats
from sslr.data.memo import shared
from sslr.data.sample import MIN_LABELS, Sample
from sslr.errors import InputError
from sslr.estimators.projection.instrument import DETERMINED
from sslr.estimators.reviewed.known import Known, known_columns
from sslr.estimators.reviewed.pairs import FOLDS, chart_weights, pairs_of_charts
from sslr.estimators.reviewed.prediction import predictions, variables_of
from sslr.estimators.reviewed.products import Parts, Products, estimate_products

LABELS_PER_CONTROL = 4


@dataclass(frozen=True, repr=False)
class Solution:
    """One split's fit. v is what the controls, reviewed or not, leave of Z, and ε is what they and Z leave of Y."""

    value: float
    information: float
    """Σ v² over all rows."""
    to_instrument: Floats
    to_residual: Floats
    """The combinations of (Y, Z, C) that give v and ε."""
    products: Products
    known: Known
    weights: Floats
    penalty: float

    @property
    def instrument(self) -> Parts:
        return self.products.parts(self.to_instrument)

    @property
    def residual(self) -> Parts:
        return self.products.parts(self.to_residual)

    @property
    def pull(self) -> Floats:
        """How far one unit more of each chart's outcome would move θ̂, if the charts gave it."""
        return self.weights * self.derivative(self.instrument) / self.information

    def whole(self, parts: Parts) -> Floats:
        """Return F⊥ + R for each chart."""
        return (parts.told + parts.error).mean(axis=0)

    def derivative(self, other: Parts) -> Floats:
        """Compute how a chart's score with `other` changes with its own error."""
        return (other.told + (1 - self.known.leverage) * other.error - other.partners).mean(axis=0)

    def scores(self, first: Parts, second: Parts) -> Floats:
        """Compute what each chart adds to the estimate of Σ first · second, for each unit of its weight."""
        own = first.told * second.error + first.error * second.told
        own += (1 - self.known.leverage) * first.error * second.error
        return (own - first.error * second.partners - first.partners * second.error).mean(axis=0)


@shared
def solve_split(sample: Sample, split: int) -> Solution:
    """Estimate T with one division of the charts into folds, and regress Y on Z and C within it."""
    covariates = sample.covariates
    if covariates.labeled < MIN_LABELS + LABELS_PER_CONTROL * (variables_of(sample).values.shape[1] - 2):
        raise InputError(
            f"The charts are too few for so many reviewed controls: {MIN_LABELS} are needed, and {LABELS_PER_CONTROL} "
            "more for each control or level. Review more, or merge levels."
        )
    known, weights = known_columns(covariates), chart_weights(sample)
    pairs = pairs_of_charts(sample)
    folds = replace(covariates, clusters=pairs.units).folds(split, FOLDS)
    fits, penalty = predictions(sample, folds)
    products = estimate_products(known, fits, folds, weights, pairs)
    matrix = products.matrix
    # What C leaves of Y and of Z.
    left = np.vstack([np.eye(2), -np.linalg.lstsq(matrix[2:, 2:], matrix[2:, :2], rcond=1e-10)[0]])
    to_outcome, to_instrument = left.T
    information = float(to_instrument @ matrix @ to_instrument)
    if information <= DETERMINED * covariates.total:
        raise InputError(
            "The charts show nothing of the exposure that the controls leave. Review more of them, name a surrogate "
            "of each reviewed variable, or exclude the controls that nearly determine the exposure."
        )
    value = float(to_instrument @ matrix @ to_outcome) / information
    return Solution(
        value=value,
        information=information,
        to_instrument=to_instrument,
        to_residual=to_outcome - value * to_instrument,
        products=products,
        known=known,
        weights=weights,
        penalty=penalty,
    )


def solution_if_any(sample: Sample) -> Solution | None:
    """Return the first split's fit, for a check. None where the estimator fails, which it reports itself."""
    try:
        return solve_split(sample, 0)
    except InputError:
        return None
