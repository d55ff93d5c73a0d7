"""θ̂ = Σ_I ṽỸ/π / Σ_I ṽZ̃/π, and what turns its variance into an interval."""

from dataclasses import dataclass, replace

import numpy as np

from sslr.arrays import Floats, Keys, Mask, higher_of_two
from sslr.data.sample import Sample
from sslr.errors import InputError
from sslr.estimators.projection.adjustment import Adjusted
from sslr.estimators.projection.exposure import SPARE_ROWS, Diffuse, Projection
from sslr.inference.clusters import shares_by_unit, sum_by_cluster
from sslr.inference.few_events import EventRows
from sslr.inference.interval import SYMMETRIC
from sslr.inference.result import Estimate


@dataclass(frozen=True)
class Ratio:
    value: float
    residual: Floats
    """r = Ỹ − θ̂Z̃, centred."""
    instrument: Floats
    """ṽ, centred."""
    weights: Floats
    information: float
    """The denominator."""
    confounding: float
    inflation: float
    """For a ridge residual: the variance from not knowing exactly what it should be orthogonal to, and a factor."""

    @staticmethod
    def of(sample: Sample, projection: Projection, residuals: Floats, weights: Floats) -> "Ratio":
        """Compute θ̂ from `residuals`, which holds Ỹ and Z̃. Refuse if the controls leave nothing of the exposure."""
        if projection.spare_rows < SPARE_ROWS:
            raise InputError(
                "There are about as many controls as rows, or more, so the exposure cannot be projected on them. "
                "Use auto, or add unlabeled rows."
            )
        columns = np.column_stack([residuals, projection.exposure_residual])
        outcome, exposure, instrument = (columns - np.average(columns, axis=0, weights=weights)).T
        information = float(instrument @ (weights * exposure))
        if information <= 1e-8 * weights.sum() * projection.residual_sum / sample.covariates.total:
            raise InputError(
                "Among the labeled rows the controls leave nothing of the exposure to learn from. "
                "Label more rows, or exclude the controls that nearly determine it."
            )
        value = float(instrument @ (weights * outcome)) / information
        residual = outcome - value * exposure
        diffuse = projection.diffuse
        return Ratio(
            value=value,
            residual=residual,
            instrument=instrument,
            weights=weights,
            information=information,
            confounding=_confounding_variance(sample, diffuse, value, weights) if diffuse else 0.0,
            inflation=diffuse.inflation(weights * residual) if diffuse else 1.0,
        )

    @property
    def pull(self) -> Floats:
        """How far one unit more of each row's outcome would move θ̂."""
        return self.instrument * self.weights / self.information


def _confounding_variance(sample: Sample, diffuse: Diffuse, theta: float, weights: Floats) -> float:
    x = sample.covariates.x
    roots = np.sqrt(weights)
    predictors = roots[:, None] * np.column_stack([diffuse.fit, np.ones(len(x)), x[:, diffuse.strong[: len(x) // 4]]])
    slope = np.linalg.lstsq(predictors, roots * (sample.y - theta * x[:, 0]), rcond=1e-9)[0][0]
    return float(slope * diffuse.doubt) ** 2


def estimate_of(
    sample: Sample, ratio: Ratio, adjusted: Adjusted, squares: Floats, rest: float, flagged: Mask | None = None
) -> Estimate:
    """Give θ̂ its standard error, degrees of freedom and lean, corrected for leverage, few events and tuning.

    Before those corrections, the variance is the sum of `squares`, one for each labeled row or cluster, and of the
    `rest`.

    `flagged` marks the rows in which surrogates predict an event.
    """
    clusters = sample.covariates.clusters
    leverage = shares_by_unit(clusters, ratio.instrument * np.sqrt(ratio.weights))
    inflated = squares / np.maximum(1 - leverage, 1e-3) ** 2
    variance = inflated.sum() + rest
    dominance = float(np.sort(inflated)[-3:].sum() / variance) if variance > 0 else 0.0
    degrees_of_freedom = 1 / np.square(shares_by_unit(clusters, ratio.pull)).sum()
    if clusters is not None:
        degrees_of_freedom -= 1
    lean = SYMMETRIC
    if sample.events is not None:
        rows = _event_rows(sample, sample.events, ratio, flagged)
        if clusters is None:
            variance = rows.variance(squares, inflated) + rest
            degrees_of_freedom = rows.degrees_of_freedom
        else:
            rows = replace(rows, rows_per_step=_design_effect(clusters, ratio, sample.y))
            parts = rows.rows_per_step * np.square(ratio.pull * ratio.residual)
            variance += rows.variance(parts, parts) - parts.sum()
        lean = rows.lean
    # The tuning values were fitted on these rows or clusters, which costs them a degree of freedom each.
    variance *= (len(squares) / (len(squares) - len(adjusted.tuning))) ** 2
    return Estimate(
        ratio.value,
        float(np.sqrt(variance * ratio.inflation + ratio.confounding)),
        degrees_of_freedom=max(float(degrees_of_freedom), 1.0),
        tuning=adjusted.tuning,
        converged=adjusted.converged,
        dominance=dominance,
        lean=lean,
    )


def _design_effect(clusters: Keys, ratio: Ratio, outcome: Floats) -> float:
    """Measure how far clusters inflate the variance.

    It is judged on the outcome itself, since a good surrogate leaves too few errors to show it.
    """
    scores = ratio.pull * (outcome - np.average(outcome, weights=ratio.weights) - ratio.value * ratio.instrument)
    return max(float(np.square(sum_by_cluster(clusters, scores)[1]).sum() / max(scores @ scores, 1e-300)), 1.0)


def _event_rows(sample: Sample, events: Mask, ratio: Ratio, flagged: Mask | None) -> EventRows:
    step = np.ptp(sample.event_levels)
    exposed = higher_of_two(sample.covariates.z)
    flags = np.zeros(len(events), bool) if flagged is None else flagged
    sums = np.bincount(flags, ratio.weights * (ratio.residual / step) ** 2, minlength=2)
    counts = np.bincount(flags, ratio.weights, minlength=2)
    return EventRows(
        pull=ratio.pull * step,
        events=events,
        upper=ratio.pull > 0 if exposed is None else exposed,
        flagged=flagged,
        errors=(sums / np.maximum(counts, 1e-300))[flags.astype(np.intp)],
    )
