"""`s-ssl`: the safe semi-supervised estimator of Deng, Ning, Zhao and Zhang, with a random forest ĥ.

The moments X·ĥ(X) are known better from all rows than from the labeled ones. They serve as control variates
for the score X(Y − X'γ̂), with weights from Lassos so that a poor ĥ gets none.
"""

import numpy as np
from sklearn.ensemble import RandomForestRegressor

from sslr.arrays import Floats
from sslr.data.covariates import Covariates
from sslr.data.sample import Sample
from sslr.data.splits import scramble
from sslr.estimators.lassos import outcome_lasso
from sslr.inference.result import Estimate
from sslr.solvers.dantzig import solve_dantzig
from sslr.solvers.gram import Gram
from sslr.solvers.lasso import LassoPath

TREES = 100
SPLIT_PURPOSE = 2


def grow_forest(x: Floats, y: Floats, seed: int) -> RandomForestRegressor:
    """Fit ĥ, the random forest of Y on X."""
    forest = RandomForestRegressor(TREES, max_features=1 / 3, min_samples_leaf=5, random_state=seed)
    # Rounded, so that the last digits left by a change of units do not break ties between splits.
    return forest.fit(x, y.astype(np.float32))


def estimate(sample: Sample, split: int) -> Estimate:
    """Estimate θ as Z's coefficient in min ‖b‖₁ subject to ‖mean_I XX'b − ξ̂‖∞ ≤ λ. ξ̂ is the corrected mean_I XY."""
    covariates = sample.covariates
    outcome = outcome_lasso(sample, split)
    x, y = covariates.x, sample.y
    count = covariates.labeled
    scatter, target = covariates.labeled_scatter / count, x.T @ y / count
    pilot = solve_dantzig(scatter, target, outcome.penalty)
    scores = x * (y - x @ pilot.coef)[:, None]
    halves = covariates.folds(split, 2, SPLIT_PURPOSE)
    seed = int(scramble(np.zeros(1, np.uint64), covariates.seed, split)[0] % 2**32)
    forests = [grow_forest(x[other], y[other], seed) for other in halves[::-1]]
    unlabeled_sums, unlabeled_counts = _unlabeled_moments(covariates, forests, split)
    converged = outcome.converged and pilot.converged
    for rows, forest, sums, extra in zip(halves, forests, unlabeled_sums, unlabeled_counts, strict=True):
        variates = x[rows] * forest.predict(x[rows])[:, None]
        gap = variates.mean(axis=0) - (variates.sum(axis=0) + sums) / (len(rows) + extra)
        correction, solved = _predicted_score_error(variates, scores[rows], gap)
        target = target - correction / 2
        converged &= solved
    solution = solve_dantzig(scatter, target, outcome.penalty)
    tuning = {"lambda_outcome": solution.penalty}
    return Estimate(float(solution.coef[0]), tuning=tuning, converged=converged and solution.converged)


def _unlabeled_moments(
    covariates: Covariates, forests: list[RandomForestRegressor], split: int
) -> tuple[Floats, Floats]:
    """Σ X·ĥ(X) and the count in each half of J."""
    sums, counts = np.zeros((2, covariates.controls + 1)), np.zeros(2)
    for rows, x in covariates.unlabeled_chunks():
        half_of_row = scramble(rows.split_keys, covariates.seed, split, SPLIT_PURPOSE) % np.uint64(2)
        for half, forest in enumerate(forests):
            part = x[half_of_row == half]
            if len(part):
                sums[half] += part.T @ forest.predict(part)
                counts[half] += len(part)
    return sums, counts


def _predicted_score_error(variates: Floats, scores: Floats, gap: Floats) -> tuple[Floats, bool]:
    """B̂'gap, where column k of B̂ is the Lasso of score k on the variates at λ = sd · √(2 log p / n)."""
    count, width = variates.shape
    spread = variates.std(axis=0)
    spread[spread <= 1e-12] = np.inf
    variates = (variates - variates.mean(axis=0)) / spread
    gram = Gram(variates.T @ variates)
    products = scores.T @ variates
    penalties = scores.std(axis=0) * np.sqrt(2 * np.log(max(width, 2)) / count)
    correction = np.zeros(width)
    converged = True
    for k in np.flatnonzero((penalties > 1e-12) & (np.abs(products).max(axis=1) > penalties * count)):
        solution = LassoPath(gram, products[k], count).solve(float(penalties[k]))
        correction[k] = solution.coef @ (gap / spread)
        converged &= solution.converged
    return correction, converged
