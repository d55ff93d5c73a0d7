"""`ss-reviewed` on one split."""

import numpy as np

from sslr.data.sample import Sample
from sslr.estimators.projection import assisted
from sslr.estimators.projection.exposure import full_projection
from sslr.estimators.projection.instrument import as_projected
from sslr.estimators.reviewed.solution import Solution, solve_split
from sslr.estimators.reviewed.variance import chart_squares, uncertainty
from sslr.inference.result import Estimate

# The standard error of Σ v², as a share of it, from which the ratio θ̂ is too far from normal.
MOST_DOUBT = 1 / 3
UNCERTAIN_EXPOSURE = (
    "The charts tell only roughly how much of the exposure the controls leave, so the interval may be unreliable. "
    "Review more charts, above all of patients who are likely to be exposed."
)


def estimate(sample: Sample, split: int) -> Estimate:
    """Estimate θ by `ss-reviewed`. Where the charts give the outcome alone, that is `ss-assisted`."""
    if sample.reviewed is None:
        return assisted.estimate(sample, split)
    solution = solve_split(sample, split)
    found = uncertainty(sample, solution)
    warnings = []
    if assisted.rests_on_few_weights(solution.weights):
        warnings.append(assisted.FEW_WEIGHTS)
    if doubt_of_information(sample, solution) > MOST_DOUBT:
        warnings.append(UNCERTAIN_EXPOSURE)
    return Estimate(
        solution.value,
        float(np.sqrt(found.variance)),
        degrees_of_freedom=found.degrees_of_freedom,
        tuning={"ridge_penalty": solution.penalty, "projected_controls": full_projection(as_projected(sample)).rank},
        warnings=tuple(warnings),
        dominance=found.dominance,
        lean=found.lean,
    )


def doubt_of_information(sample: Sample, solution: Solution) -> float:
    """Compute the standard error of Σ v² over the draw of the charts, as a share of it."""
    scores = solution.scores(solution.instrument, solution.instrument)
    return float(np.sqrt(chart_squares(sample, solution, scores).sum()) / solution.information)
