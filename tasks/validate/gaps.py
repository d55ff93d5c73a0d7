"""Controls whose missing values decide the result. A gap is filled with the mean, and gets an indicator."""

import numpy as np

from sslr.arrays import Floats
from tasks.sources.parsing.columns import Column
from tasks.validate.leaks import as_score

MOSTLY = 0.5
# The t statistics with the exposure and with the outcome from which a control clearly confounds.
_CLEAR = 3.5
_FEWEST = 30
_MOST_ROWS = 20_000


class GapCheck:
    def __init__(self, outcome: Floats | None, exposures: dict[str, Floats]) -> None:
        self._outcome, self._exposures = outcome, exposures

    def exposure_given_by(self, column: Column) -> tuple[str, bool] | None:
        """Name a 0/1 exposure that says exactly who lacks the column, and tell whether the exposed do."""
        is_missing = np.isnan(column.values)
        if not is_missing.any() or is_missing.all():
            return None
        for name, values in self._exposures.items():
            for are_exposed in (False, True):
                if np.array_equal(values, is_missing == are_exposed):
                    return name, are_exposed
        return None

    def confounds_where_known(self, column: Column) -> bool:
        """Tell whether a mostly missing column, were it known for all, would move an estimate beyond its noise."""
        is_known = ~np.isnan(column.values)
        if self._outcome is None or is_known.mean() >= MOSTLY:
            return False
        for exposure in self._exposures.values():
            analysed = np.isfinite(self._outcome) & np.isfinite(exposure)
            rows = np.flatnonzero(analysed & is_known)
            rows = rows[:: len(rows) // _MOST_ROWS + 1]
            if len(rows) < _FEWEST:
                continue
            outcome, values = self._outcome[rows], column.values[rows]
            if column.kind == "category":
                values = as_score(values, outcome)
            with_exposure, with_outcome = _partial_correlations(values, exposure[rows], outcome)
            is_clear = min(abs(with_exposure), abs(with_outcome)) * np.sqrt(len(rows)) > _CLEAR
            # The omitted variable's bias, in standard errors of the estimate from all labeled patients.
            bias = abs(with_exposure * with_outcome) * (1 - is_known.mean()) * np.sqrt(analysed.sum())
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
