"""Finds labeled patients who appear more than once, under different ids."""

import numpy as np

from sslr.arrays import Floats, Mask

_FEWEST = 10
_SHARE = 0.05
_COLUMNS_WEIGHED = 3


class CopyCheck:
    """Follows the rows that are equal to another in every column so far, until too few are left."""

    def __init__(self, labeled: Mask) -> None:
        self._rows = self._labeled = np.flatnonzero(labeled)
        self._groups = np.zeros(len(self._rows), np.intp)
        self._chances: list[float] = []

    def add(self, values: Floats) -> None:
        """Take one more column, and keep following only the rows that still equal another."""
        if not self.has_rows_left:
            return
        shares = np.unique(values[self._labeled], return_counts=True)[1] / len(self._labeled)
        self._chances.append(float(shares @ shares))
        codes = np.unique(values[self._rows], return_inverse=True)[1]
        _, groups, sizes = np.unique(self._groups * len(codes) + codes, return_inverse=True, return_counts=True)
        has_equal = sizes[groups] > 1
        self._rows = self._rows[has_equal]
        self._groups = np.unique(groups[has_equal], return_inverse=True)[1]

    @property
    def copies(self) -> int:
        """0 unless there are far more equal pairs than the most varied columns alone would give by chance."""
        sizes = np.bincount(self._groups)
        expected = len(self._labeled) ** 2 / 2 * np.prod(sorted(self._chances)[:_COLUMNS_WEIGHED])
        # Large groups share a site or a default, and are no copies.
        pairs = (sizes * (sizes - 1) / 2)[sizes <= 4].sum()
        return len(self._rows) if self.has_rows_left and pairs > 20 * expected + _FEWEST / 2 else 0

    @property
    def has_rows_left(self) -> bool:
        """Otherwise no further column is needed."""
        return len(self._rows) >= max(_FEWEST, _SHARE * len(self._labeled))
