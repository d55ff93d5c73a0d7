"""A few patients who stand in for the labeled ones, where a fit over all rows expects some and none are needed."""

import numpy as np

from sslr.data.rows import Rows
from sslr.errors import InputError
from tasks.storage.population import Population

_ANCHORS = 20


def anchors_of(population: Population, exposure: int | None) -> Rows:
    """Take some of the first patients, with the least and the most exposed of each shard until the exposure varies."""
    found: list[Rows] = []
    for rows in filter(len, population.patients):
        first = range(max(min(_ANCHORS, len(rows) // 2), 1))
        if exposure is None:
            return rows.take(np.array(first))
        values = rows.dense[:, exposure]
        found.append(rows.take(np.unique([*first, values.argmin(), values.argmax()])))
        anchors = Rows.concatenate(found)
        if np.ptp(anchors.dense[:, exposure]):
            return anchors
    raise InputError("The exposure does not vary among these patients.")
