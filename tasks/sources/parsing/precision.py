"""Numbers as they were entered, before a narrow or foreign type stored them."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sslr.arrays import Floats

# The smallest number of a SAS transport file, which pandas reads for 0.
_TRANSPORT_ZERO = 16.0**-65
_SAMPLE = 256


def from_32_bits(narrow: NDArray[np.float32]) -> Floats:
    """Return the shortest decimal that each number stands for: 5.7, and not 5.699999809."""
    values = narrow.astype(float)
    inexact = np.isfinite(values) & ((values != np.floor(values)) | (np.abs(values) > 2**24))
    is_moderate = (np.abs(values) > 1e-14) & (np.abs(values) < 1e21)
    waiting = np.flatnonzero(inexact & is_moderate)
    for digits in (6, 7, 8):
        rounded = _rounded(values[waiting], digits)
        fits = rounded.astype(np.float32) == narrow[waiting]
        values[waiting[fits]] = rounded[fits]
        waiting = waiting[~fits]
    # Text is slower, and takes the few that are left.
    waiting = np.concatenate([waiting, np.flatnonzero(inexact & ~is_moderate)])
    values[waiting] = pa.array(narrow[waiting]).cast(pa.string()).cast(pa.float64()).to_numpy()
    return values


def as_entered(values: Floats) -> Floats:
    """Undo what an earlier program did: zeros made tiny, and short 32-bit numbers widened to 64."""
    is_zero = (values > 0.999 * _TRANSPORT_ZERO) & (values < 1.001 * _TRANSPORT_ZERO)
    if is_zero.any():
        values = np.where(is_zero, 0.0, values)
    sample = values[:: len(values) // _SAMPLE + 1]
    if _before_widening(sample) is None or (len(sample) < len(values) and (sample == np.floor(sample)).all()):
        return values
    restored = _before_widening(values)
    return values if restored is None else restored


def _before_widening(values: Floats) -> Floats | None:
    """Round the fractions to six digits if each is such a number widened from 32 bits; otherwise return None."""
    fractional = np.isfinite(values) & (values != np.floor(values))
    wide = values[fractional]
    rounded = _rounded(wide, 6)
    if not (rounded.astype(np.float32) == wide).all():
        return None
    restored = values.copy()
    restored[fractional] = rounded
    return restored


def _rounded(values: Floats, digits: int) -> Floats:
    """Round to this many significant digits. NaN where the power of ten is no exact double."""
    shift = digits - 1 - np.floor(np.log10(np.abs(values))).astype(np.intp)
    scale = np.append(10.0 ** np.arange(23), np.nan)[np.minimum(np.abs(shift), 23)]
    return np.where(shift >= 0, np.round(values * scale) / scale, np.round(values / scale) * scale)
