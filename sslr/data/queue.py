"""A review queue: patients in an order of which every first part is a valid sample.

This is the priority sampling of Duffield, Lund and Thorup (2007). A patient of size w has the priority u / w, with u
uniform, and the lowest go first. Reviewing all priorities below τ labels that patient with the chance min(1, wτ).
"""

from dataclasses import dataclass

import numpy as np

from sslr.arrays import Floats, Ints, Keys, Mask
from sslr.data.splits import uniforms

QUEUE_PURPOSE = 102


@dataclass(frozen=True, repr=False)
class Queue:
    """Rows in their order."""

    sizes: Floats
    priorities: Floats
    following: Floats
    """The priority of the next patient, whether listed or not. Infinite after the last of the cohort."""

    def chances(self, covered: Mask, sizes: Floats) -> Floats:
        """Compute the chance that a patient of each size lands on a `covered` row. Those need not be the first.

        A row covers the priorities from its own to the next, and the first row also those before it.
        """
        starts = np.concatenate([[0.0], self.priorities[1:]])[covered]
        ends = np.minimum(self.following[covered], 1 / sizes.min())
        lengths = np.maximum(ends - starts, 0)
        before = np.cumsum(lengths) - lengths
        highest = 1 / sizes
        last = np.maximum(np.searchsorted(starts, highest) - 1, 0)
        measure = before[last] + np.clip(highest - starts[last], 0, lengths[last])
        return np.minimum(sizes * measure, 1.0)


def draw_queue(keys: Keys, sizes: Floats, count: int, *salts: int) -> tuple[Ints, Queue]:
    """Return the positions of the first `count` patients, and their queue. A longer queue starts with the same ones."""
    priorities = uniforms(keys, *salts, QUEUE_PURPOSE) / sizes
    order = np.argsort(priorities, kind="stable")[: count + 1]
    first = order[:count]
    ranked = np.append(priorities[order], np.inf)
    return first, Queue(sizes=sizes[first], priorities=ranked[: len(first)], following=ranked[1 : len(first) + 1])


def combined_chances(earlier: Floats, guess: Floats, queued: Floats) -> Floats:
    """Compute the chances by which to weight labels from before a queue and from it, together.

    `earlier` is a patient's chance in the earlier draw if that labeled them, and 0 if the queue did. The queue's
    patients' chances in that draw are not known, so `guess` stands in, for both kinds alike. Weighted sums are
    unbiased whatever the guess. Where it is right, the result is the chance of being labeled either way.
    """
    either = np.maximum(guess + (1 - guess) * queued, 1e-300)
    share = guess * (1 - queued) / either
    return np.where(earlier > 0, 1 / (share / np.maximum(earlier, 1e-300) + 1 - share), either)


def chances_for(sizes: Floats, count: float) -> Floats:
    """Compute every patient's chance min(1, wτ) once `count` charts are reviewed."""
    if count >= len(sizes):
        return np.ones(len(sizes))
    falling = np.sort(sizes)[::-1]
    thresholds = (count - np.arange(len(sizes))) / np.cumsum(falling[::-1])[::-1]
    return np.minimum(sizes * thresholds[np.argmax(falling * thresholds <= 1)], 1.0)
