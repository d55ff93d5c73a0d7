"""Controls whose missing values decide the result. A gap is filled with the mean, and gets an indicator."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sslr.arrays import Floats, Ints
from tasks.sources.parsing.columns import Column
from tasks.validate.leaks import as_score

MOSTLY = 0.5
# The t statistics with the exposure and with the outcome from which a control clearly confounds.
_CLEAR = 3.5
_FEWEST = 30
_MOST_ROWS = 100_000


def exposure_given_by(
    exposures: dict[str, Floats], missing: int, read: Callable[[], Floats]
) -> tuple[str, bool] | None:
    """Name a 0/1 exposure that says exactly who lacks a column, and tell whether the exposed do.

    The column has so many `missing` values, and is `read` only if that count fits.
    """
    for name, values in exposures.items():
        if not 0 < missing < len(values):
            return None
        for are_exposed in (False, True):
            fits = np.count_nonzero(values == are_exposed) == missing
            if fits and np.array_equal(values, np.isnan(read()) == are_exposed):
                return name, are_exposed
    return None


@dataclass(frozen=True, repr=False)
class _Analysed:
    """An even sample of the patients who have the outcome and one exposure."""

    count: int
    rows: Ints
    outcome: Floats
    exposure: Floats


class GapCheck:
    def __init__(self, outcome: Floats | None, exposures: dict[str, Floats]) -> None:
        self._analysed: list[_Analysed] = []
        if outcome is None:
            return
        for exposure in exposures.values():
            every = np.flatnonzero(np.isfinite(outcome) & np.isfinite(exposure))
            rows = every[:: len(every) // _MOST_ROWS + 1]
            self._analysed.append(_Analysed(len(every), rows, outcome[rows], exposure[rows]))

    @property
    def rows(self) -> Ints:
        """Those that it reads of each column."""
        return np.concatenate([np.empty(0, np.intp), *(each.rows for each in self._analysed)])

    def within(self, probe: Ints) -> Self:
        """Make a copy for columns that hold only these rows, among which are its own."""
        other = copy.copy(self)
        other._analysed = [replace(each, rows=np.searchsorted(probe, each.rows)) for each in self._analysed]
        return other

    def confounds_where_known(self, column: Column, share_missing: float) -> bool:
        """Tell whether a mostly missing column, were it known for all, would move an estimate beyond its noise."""
        if share_missing <= MOSTLY:
            return False
        for analysed in self._analysed:
            values = column.values[analysed.rows]
            rows = np.flatnonzero(~np.isnan(values))
            if len(rows) < _FEWEST:
                continue
            values, outcome, exposure = values[rows], analysed.outcome[rows], analysed.exposure[rows]
            if column.kind == "category":
                values = as_score(values, outcome)
            with_exposure, with_outcome = _partial_correlations(values, exposure, outcome)
            is_clear = min(abs(with_exposure), abs(with_outcome)) * np.sqrt(len(rows)) > _CLEAR
            # The omitted variable's bias, in standard errors of the estimate from all labeled patients.
            bias = abs(with_exposure * with_outcome) * share_missing * np.sqrt(analysed.count)
            if is_clear and bias > 1:
                return True
        return False


def _partial_correlations(control: Floats, exposure: Floats, outcome: Floats) -> tuple[float, float]:
    """Correlate the control with the exposure, and with the outcome given the exposure."""
    if not (np.ptp(control) and np.ptp(exposure) and np.ptp(outcome)):
        return 0.0, 0.0
    correlations = np.atleast_2d(np.corrcoef([control, exposure, outcome]))
    with_exposure, with_outcome, between = correlations[0, 1], correlations[0, 2], correlations[1, 2]
    spread = np.sqrt(max((1 - with_exposure**2) * (1 - between**2), 1e-12))
    return float(with_exposure), float((with_outcome - with_exposure * between) / spread)
