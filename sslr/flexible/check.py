"""A quick check of a study that adjusts along straight lines: would bends move its answer?

Let m be what curves, products, counts and a score of the controls explain of the exposure beyond straight lines.
Adjusting for them too would lower θ̂ by mean m(Y − θ̂Z) / mean (ṽ − m)². A sample of all rows gives m, and the part of
that mean which the surrogates predict. The labeled rows give the rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve

from sslr.arrays import Floats, Keys
from sslr.data.covariates import Covariates
from sslr.data.rows import Rows
from sslr.data.sample import Sample
from sslr.diagnostics.check import Check
from sslr.estimators.projection.exposure import full_projection
from sslr.estimators.projection.instrument import as_projected, rows_outnumber_controls
from sslr.flexible.fit import Fit
from sslr.flexible.search import FEWEST_ROWS, ROWS_PER_TERM, Search
from sslr.flexible.selection import Bases, standardised
from sslr.inference.clusters import sum_by_cluster
from sslr.inference.interval import critical_value
from sslr.inference.result import Result
from sslr.solvers.ridge import RidgeSmoothers
from sslr.solvers.threads import blas_threads_for

ROWS_TO_CHECK = 8_000
MOST_COLUMNS, MOST_PREDICTORS = 130, 4
LEVEL = 0.95
# In standard errors. A smaller shift hardly changes the coverage.
SHIFT_THAT_MATTERS = 0.5
_RIDGE_FOLDS = 5


@dataclass(frozen=True, repr=False)
class _Taught:
    """What the drawn rows and the labeled rows teach together. Each array has the labeled rows last."""

    controls: Floats
    known: Floats
    """What straight lines leave of the exposure or its stand-in, and then of the other variables that everyone has."""
    bends: Floats
    """What the terms that were found for the first of those explain of each. The first column is m."""


def check_bends(sample: Sample, result: Result, labeled: Rows, drawn: Rows, exposure: int | None) -> Check:
    """Check whether bends would move the result of `auto`.

    `drawn` is a random sample of all rows. `exposure` is the column of the exposure, or of a surrogate for it.
    """
    covariates = as_projected(sample)
    known = _known_columns(covariates, sample, exposure)
    if not known:
        return Check("bends", None, False, "Bends cannot be looked for, since the exposure has no surrogate.")
    if not covariates.controls or len(drawn) < FEWEST_ROWS or not rows_outnumber_controls(covariates):
        return Check("bends", None, False, "There are too few patients, or no controls, to look for bends.")
    rows = Rows.concatenate([drawn.take(~np.isin(drawn.keys, labeled.keys)), labeled])
    assert result.estimate is not None and result.std_error is not None
    with blas_threads_for(MOST_COLUMNS):
        # No label has a say in this, so outcomes with the same rows and surrogates share it.
        memo, key = covariates.surrogates.memo, ("bends", sample.is_assisted, tuple(known), rows.keys.tobytes())
        if key not in memo:
            memo[key] = _taught(covariates, rows, known)
        taught = memo[key]
        shift, noise = _shift(sample, taught, rows, drawn.keys, result.estimate / sample.unit)
    size = abs(shift) * sample.unit / result.std_error
    units = len(labeled) if labeled.clusters is None else len(np.unique(labeled.clusters))
    if size < SHIFT_THAT_MATTERS or abs(shift) < critical_value(LEVEL, units - 1) * noise:
        return Check(
            "bends", size, False, "No clear sign that curves or products of the controls would move the answer."
        )
    message = (
        "The exposure and the outcome seem to bend with the controls, and this study adjusts along straight lines. "
        f"Allowing for that would {'lower' if shift > 0 else 'raise'} the estimate by roughly {size:.1f} standard "
        "errors. Set `adjust: flexible`."
    )
    return Check("bends", size, True, message)


def _known_columns(covariates: Covariates, sample: Sample, exposure: int | None) -> list[int]:
    """List positions in (Z, S): first the exposure's or its stand-in's, then those of a few others. Empty without."""
    columns = [int(covariates.columns[0]), *covariates.surrogates.columns.tolist()]
    is_reviewed = sample.reviewed is not None and sample.reviewed.exposure is not None
    if is_reviewed and exposure not in columns[1:]:
        return []
    first = columns.index(exposure, 1) if is_reviewed and exposure is not None else 0
    # An outcome that everyone has comes last among the surrogates, and tells most.
    others = [position for position in range(len(columns) - 1, 0, -1) if position != first]
    return [first, *others[:MOST_PREDICTORS]]


def _taught(covariates: Covariates, rows: Rows, known: list[int]) -> _Taught:
    """Search the most relevant controls for bends. The others are removed by their coefficients over all rows."""
    projection, width = full_projection(covariates), covariates.controls + 1
    with_x = np.column_stack([covariates.pooled_scatter[:, 0], covariates.surrogates.with_x])[:, known]
    coef = np.zeros((width, len(known)))
    coef[projection.columns] = cho_solve((projection.factor, True), with_x[projection.columns], check_finite=False)
    columns = np.append(covariates.columns[0], covariates.surrogates.columns)[known]
    values = rows.dense[:, columns] / np.append(covariates.scale[0], covariates.surrogates.scale)[known]

    bases = Bases.chosen(rows, covariates.columns[1:], standardised(values), MOST_COLUMNS)
    is_omitted = np.append(False, ~np.isin(covariates.columns[1:], bases.columns))
    # A count of the chosen codes would stand in for the omitted ones, unless their sums are among the controls.
    omitted = covariates.project(rows, *(coef.T * is_omitted), is_omitted.astype(float))
    controls = standardised(np.column_stack([bases.of(rows), omitted]))
    controls = controls[:, controls.any(axis=0)]
    values = values - omitted[:, :-1]

    scale = max(float(values[:, 0].std()), 1e-12)
    fit = Fit(controls, (values[:, :1] - values[:, 0].mean()) / scale, 1, rows.clusters)
    left = fit.unexplained(values)
    spare_rows = min(fit.spare_rows, covariates.total - width)
    Search(controls, fit, spare_rows // ROWS_PER_TERM, spare_rows).run_quickly()
    return _Taught(controls=controls, known=left, bends=left - fit.unexplained(values))


def _shift(sample: Sample, taught: _Taught, rows: Rows, drawn: Keys, theta: float) -> tuple[float, float]:
    """Estimate how far bends would lower θ̂ on the standardised scale, and the standard error of that."""
    labeled, is_drawn = slice(len(rows) - len(sample.y), None), np.isin(rows.keys, drawn)
    shares = 1 / sample.draw.probability
    shares /= shares.sum()
    bend = taught.bends[:, 0] - taught.bends[is_drawn, 0].mean()
    reviewed = sample.reviewed.controls if sample.reviewed else np.empty((len(shares), 0))

    variables = np.column_stack([sample.y - theta * sample.z, sample.z, reviewed, taught.known[labeled]])
    left = _without_controls(variables, taught.controls[labeled], sample.covariates)
    left -= shares @ left
    outcome, exposure, reviewed, known = left[:, 0], left[:, 1], *np.hsplit(left[:, 2:], [reviewed.shape[1]])
    outcome = outcome - reviewed @ _slopes(reviewed, outcome, shares)
    slopes = _slopes(known, outcome, shares)

    from_all = (bend * (taught.known @ slopes))[is_drawn] / is_drawn.sum()
    # m is itself fitted. Where only the outcome bends, the exposure follows that bend a little by chance.
    from_fitting = ((taught.known[:, 0] - bend) * (taught.bends @ slopes))[is_drawn] / is_drawn.sum()
    from_labels = shares * bend[labeled] * (outcome - known @ slopes)
    from_reviewed_slopes = shares * (reviewed @ _slopes(reviewed, bend[labeled], shares)) * outcome
    clusters = (None, None) if rows.clusters is None else (rows.clusters[is_drawn], rows.clusters[labeled])
    variance = _variance(from_all + from_fitting, clusters[0])
    variance += _variance(from_labels - from_reviewed_slopes, clusters[1])

    if sample.reviewed is None or sample.reviewed.exposure is None:
        information = float(np.mean((taught.known[is_drawn, 0] - bend[is_drawn]) ** 2))
    else:
        # A stand-in follows the exposure by this slope, and so does its bend.
        slope = float(_slopes(exposure[:, None], known[:, 0], shares)[0])
        information = slope * float(shares @ exposure**2)
    if abs(information) < 1e-9:
        return 0.0, np.inf
    return float(from_all.sum() + from_labels.sum()) / information, float(np.sqrt(variance)) / abs(information)


def _without_controls(variables: Floats, controls: Floats, covariates: Covariates) -> Floats:
    """Remove the labeled rows' out-of-fold ridge fits, at the penalty that suits the first variable."""
    intercept = np.full((len(controls), 1), len(controls) ** -0.5)
    candidates = RidgeSmoothers.of(intercept, controls).out_of_fold_residuals(
        variables, covariates.folds(0, _RIDGE_FOLDS)
    )
    return candidates[np.argmin(np.square(candidates[:, :, 0]).sum(axis=1))]


def _slopes(columns: Floats, target: Floats, weights: Floats) -> Floats:
    roots = np.sqrt(weights)
    return np.asarray(np.linalg.lstsq(roots[:, None] * columns, roots * target, rcond=1e-8)[0], float)


def _variance(terms: Floats, clusters: Keys | None) -> float:
    """Estimate the variance of the terms' sum. Few clusters may not make it less than the rows would."""
    centred = terms - terms.mean()
    by_cluster = centred if clusters is None else sum_by_cluster(clusters, centred)[1]
    return float(max(centred @ centred, by_cluster @ by_cluster))
