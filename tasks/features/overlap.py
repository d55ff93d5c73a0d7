"""How far an exposure's groups overlap in what the controls predict of it."""

from collections.abc import Iterator, Mapping

import numpy as np

from schemas.layout import Layout
from schemas.learned import Overlap
from schemas.roles import Role
from sslr.arrays import Floats, Ints
from sslr.data.rows import Rows

BINS = 10
# Times `min_count`. A smaller group would show little but where its few bins were pooled.
_SMALLEST_GROUP = 4


def overlap_of(layout: Layout, sample: Rows, predictions: Mapping[int, Floats], min_count: int) -> Iterator[Overlap]:
    """Describe each exposure that has predictions in the sample, or whose surrogate has."""
    for exposure in layout.with_role(Role.EXPOSURE):
        shown = layout.stand_in(exposure)
        if shown is None or shown.column not in predictions:
            continue
        values, predicted = sample.dense[:, shown.column], predictions[shown.column]
        if shown.feature.binary:
            is_exposed, bins = values == 1, np.clip(BINS * predicted, 0, BINS - 1).astype(np.intp)
        else:
            edges = np.quantile(predicted, np.arange(1, BINS) / BINS)
            is_exposed, bins = values > np.median(values), np.searchsorted(edges, predicted)
        if min(is_exposed.sum(), (~is_exposed).sum()) >= _SMALLEST_GROUP * min_count:
            yield Overlap(
                exposure=exposure.name,
                surrogate=shown.name if exposure.is_from_charts else None,
                binary=shown.feature.binary,
                exposed=public_shares(bins[is_exposed], min_count),
                unexposed=public_shares(bins[~is_exposed], min_count),
            )


def public_shares(bins: Ints, min_count: int) -> list[float]:
    """Give each bin's share, after moving the patients of each small bin to the nearest bin that has any."""
    counts = np.bincount(bins, minlength=BINS)
    while np.count_nonzero(counts) > 1 and counts[counts > 0].min() < min_count:
        smallest = np.flatnonzero(counts == counts[counts > 0].min())[0]
        moved, counts[smallest] = counts[smallest], 0
        others = np.flatnonzero(counts)
        counts[others[np.argmin(np.abs(others - smallest))]] += moved
    return np.round(counts / counts.sum(), 3).tolist()
