"""The exposure and the controls that only the charts give."""

from dataclasses import dataclass

import numpy as np

from sslr.arrays import Floats
from sslr.data.columns import Columns
from sslr.data.rows import Rows
from sslr.errors import InputError
from sslr.solvers.pivoting import DEPENDENT


@dataclass(frozen=True, repr=False)
class Reviewed:
    """Their values in the labeled rows."""

    exposure: Floats | None
    """None if everyone has it."""
    controls: Floats
    exposure_scale: float = 1.0
    """One unit of `exposure` in the user's units."""

    def among(self, rows: Rows, columns: Columns) -> tuple[Rows, Columns]:
        """Put the variables in front of the labeled rows' columns, for a fit that has no other rows."""
        front = self.controls if self.exposure is None else np.column_stack([self.controls, self.exposure])
        count, shift = self.controls.shape[1], front.shape[1]
        widened = Rows(np.column_stack([front, rows.dense]), rows.sparse, rows.keys, rows.clusters)
        exposure = count if columns.exposure is None else columns.exposure + shift
        return widened, Columns(exposure, [*range(count), *(column + shift for column in columns.controls)])

    def standardised(self, x: Floats) -> "Reviewed":
        """Centre and scale the variables, and leave out the controls that say nothing new in these rows.

        `x` holds the known exposure and controls, centred.
        """
        controls = _new_controls(self.controls, x[:, 1:])
        if self.exposure is None:
            return Reviewed(None, controls)
        exposure, scale = _standard_scores(self.exposure)
        if not scale:
            raise InputError("The exposure is constant among the labeled rows, so it has no coefficient.")
        return Reviewed(exposure, controls, scale)


def _standard_scores(values: Floats) -> tuple[Floats, float]:
    """Return the values with mean 0 and variance 1, and their standard deviation, which is 0 for a constant."""
    shifted = values - values[0]
    scale = float(shifted.std())
    if not np.isfinite(scale):
        raise InputError("A column's values are too large to square. Divide it by a power of ten.")
    if scale <= 1e-15 * abs(values[0]):
        return np.zeros(len(values)), 0.0
    return (shifted - shifted.mean()) / scale, scale


def _new_controls(reviewed: Floats, known: Floats) -> Floats:
    """Standardise each reviewed control that is no combination of the earlier ones, and no copy of a known one."""
    count = len(reviewed)
    known_squares = np.einsum("ij,ij->j", known, known)
    kept = np.empty((count, 0))
    for column in reviewed.T:
        values = _standard_scores(column)[0]
        left = values - kept @ np.linalg.lstsq(kept, values, rcond=None)[0]
        is_a_copy = ((values @ known) ** 2 > (1 - DEPENDENT) * count * known_squares + 1e-9).any()
        if left @ left > DEPENDENT * count and not is_a_copy:
            kept = np.column_stack([kept, values])
    return kept
