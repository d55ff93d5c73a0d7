"""How well a surrogate agrees with the reviewed charts, weighted to stand for all patients."""

from dataclasses import dataclass

import numpy as np

from sslr.arrays import Floats


@dataclass(frozen=True)
class Accuracy:
    """A measure is None where it does not apply, or has no rows to rest on."""

    sensitivity: float | None = None
    specificity: float | None = None
    ppv: float | None = None
    correlation: float | None = None
    cells: tuple[int, ...] = ()
    """The labeled rows behind the measures. For a 0/1 pair: true and false negatives, then false and true positives."""


def accuracy(outcome: Floats, surrogate: Floats, weights: Floats, both_binary: bool) -> Accuracy:
    """Measure a surrogate against the labels: sensitivity, specificity and PPV for a 0/1 pair, else correlation."""
    if both_binary:
        cell = (2 * surrogate + outcome).astype(np.intp)
        true_no, false_no, false_yes, true_yes = np.bincount(cell, weights, 4)
        return Accuracy(
            sensitivity=_share(true_yes, false_no),
            specificity=_share(true_no, false_yes),
            ppv=_share(true_yes, false_yes),
            cells=tuple(np.bincount(cell, minlength=4).tolist()),
        )
    cells = (len(outcome), *_counts_if_two_valued(outcome), *_counts_if_two_valued(surrogate))
    if len(outcome) < 3 or not np.ptp(outcome) or not np.ptp(surrogate):
        return Accuracy(cells=cells)
    spread = np.cov(outcome, surrogate, aweights=weights)
    return Accuracy(correlation=float(spread[0, 1] / np.sqrt(spread[0, 0]) / np.sqrt(spread[1, 1])), cells=cells)


def _share(part: float, rest: float) -> float | None:
    return float(part / (part + rest)) if part + rest else None


def _counts_if_two_valued(values: Floats) -> list[int]:
    """Count the rows at each value of a yes-or-no column, which a correlation could give away. Empty for any other."""
    distinct = np.unique(values)
    if len(distinct) != 2:
        return []
    return [int(np.count_nonzero(values == value)) for value in distinct]
