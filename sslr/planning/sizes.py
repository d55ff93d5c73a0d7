"""How much each patient's chart is worth: |ṽ| times the error that the outcome's prediction is expected to make."""

from collections.abc import Sequence

import numpy as np

from sslr.arrays import Floats, Ints, higher_of_two

# This share of the charts is drawn with equal chances, so that no patient is nearly impossible.
EVEN_SHARE = 0.15
# A rare flag is wrong far more often where it is raised. The ratio of the errors falls to 1 as it becomes common.
FLAG_RATIO, FLAG_POWER = 2.0, 0.35
# What labels teach about the errors is damped by this many labels' worth of "nothing", and capped at this ratio.
DAMPING, MOST_LEARNT = 60.0, 3.0


def prior_errors(surrogates: Floats) -> Floats:
    """Guess the errors with no labels: larger for patients who have the rarer value of a two-valued surrogate."""
    errors = np.ones(len(surrogates))
    for column in surrogates.T:
        higher = higher_of_two(column)
        if higher is not None and not higher.all():
            rarer = higher if higher.mean() <= 0.5 else ~higher
            errors[rarer] = np.maximum(errors[rarer], min((1 / rarer.mean() - 1) ** FLAG_POWER, FLAG_RATIO))
    return errors


def learnt_errors(prior: Floats, predictors: Floats, labeled: Ints, residuals: Floats) -> Floats:
    """Correct `prior` by a damped log-linear fit of the squared residuals on the predictors.

    `labeled` are the positions of the rows that have a residual.
    """
    spread = predictors.std(axis=0)
    standard = np.clip((predictors - predictors.mean(axis=0)) / np.where(spread > 0, spread, 1), -3, 3)
    x = np.column_stack([np.ones(len(labeled)), standard[labeled]])
    squares = (residuals / prior[labeled]) ** 2
    if not squares.any():
        return prior
    squares = squares / squares.mean()
    # Squares are noisier than a Poisson count of mean 1, and with rare events much more so.
    ridge = DAMPING * max(squares.var() / 8, 0.25) * np.eye(x.shape[1])
    ridge[0, 0] = 0.0
    coef = np.zeros(x.shape[1])
    for _ in range(25):
        fitted = np.exp(np.clip(x @ coef, -8, 8))
        coef += np.clip(np.linalg.solve((x.T * fitted) @ x + ridge, x.T @ (squares - fitted) - ridge @ coef), -1, 1)
    return prior * np.clip(np.exp(standard @ coef[1:] / 2), 1 / MOST_LEARNT, MOST_LEARNT)


def shared_sizes(needs: Sequence[Floats]) -> Floats:
    """Compute sizes with mean 1 that serve all questions alike.

    A question's need is |ṽ| times the error, or 0 outside it.
    """
    total = np.zeros(len(needs[0]))
    for need in needs:
        total += (need / need.sum()) ** 2
    return (1 - EVEN_SHARE) * np.sqrt(total) / np.sqrt(total).mean() + EVEN_SHARE
