"""Controls that nearly give the outcome, alone or together. They were most likely measured with it or after it."""

import numpy as np

from sslr.arrays import Floats, higher_of_two

# Shares of the outcome's variance. A 0/1 outcome is mostly noise to any baseline value, so its bar is lower.
GIVEN, GIVEN_FOR_EVENTS = 0.96, 0.8
_FEWEST = 10
_LARGEST_SET = 5
_MOST_FOR_PAIRS = 300
_PAIRS_TRIED = 20


def share_given(outcome: Floats, values: Floats) -> float:
    """Measure what the order of the values explains of the outcome, as a multiple of the bar.

    The missing values are a group too.
    """
    known = ~np.isnan(values)
    if higher_of_two(outcome) is None:
        if known.sum() < max(3 * _FEWEST, len(values) / 2):
            return 0.0
        linear = _r_squared(outcome[known], values[known])
        ranked = _r_squared(_ranks(outcome[known]), _ranks(values[known])) if linear > 0.25 else 0.0
        return max(linear, ranked) / GIVEN
    events = (outcome == outcome.max()).astype(float)
    if min(events.sum(), len(events) - events.sum()) < _FEWEST or not known.any():
        return 0.0
    _, positions, sizes = np.unique(values[known], return_inverse=True, return_counts=True)
    below = np.cumsum(np.bincount(positions, events[known]))
    rows = np.cumsum(sizes)
    squares = below**2 / rows + (below[-1] - below) ** 2 / np.maximum(rows[-1] - rows, 1)
    between = squares.max() + events[~known].sum() ** 2 / max((~known).sum(), 1) - events.sum() ** 2 / len(events)
    return float(between / (len(events) * events.var())) / GIVEN_FOR_EVENTS


def rules_out(outcome: Floats, values: Floats) -> bool:
    """Tell whether a 0/1 outcome never varies on one side of a column, and is often otherwise on the other.

    Death at any time does so for death within 30 days.
    """
    if higher_of_two(outcome) is None:
        return False
    distinct, counts = np.unique(values, return_counts=True)
    commonest = distinct[counts.argmax()]
    if counts.max() < 0.3 * len(values):
        return False
    at_commonest = np.isnan(values) if np.isnan(commonest) else values == commonest
    for side in (at_commonest, ~at_commonest):
        if side.any() and not side.all() and not np.ptp(outcome[side]):
            otherwise = outcome != outcome[side][0]
            by_chance = (1 - otherwise.mean()) ** side.sum()
            if by_chance < 1e-9 and otherwise[~side].mean() >= 0.25 and side.mean() >= 0.05:
                return True
    return False


def columns_giving_together(outcome: Floats, controls: Floats) -> list[int]:
    """Find the columns of a few controls that together nearly give the outcome; none if there are no such."""
    if len(outcome) < 5 * _FEWEST or controls.shape[1] < 2:
        return []
    means = np.nansum(controls, axis=0) / np.maximum(np.isfinite(controls).sum(axis=0), 1)
    centred = np.nan_to_num(controls - means)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    # The time between two dates, or the change between two readings, which neither shows alone.
    if controls.shape[1] <= _MOST_FOR_PAIRS:
        for first, second in _closest_pairs(centred):
            if share_given(outcome, controls[:, first] - controls[:, second]) >= 1:
                return [first, second]
    chosen = []
    residual = outcome - outcome.mean()
    left = centred.copy()
    for _ in range(min(_LARGEST_SET, len(outcome) // (2 * _FEWEST))):
        lengths = np.einsum("ij,ij->j", left, left)
        explained = np.where(lengths > 1e-9, (residual @ left) ** 2 / np.maximum(lengths, 1e-9), 0)
        best = int(np.argmax(explained))
        chosen.append(best)
        direction = left[:, best] / np.sqrt(max(lengths[best], 1e-9))
        residual = residual - direction * (direction @ residual)
        left -= np.outer(direction, direction @ left)
        is_beyond_chance = _is_beyond_chance(outcome, len(chosen), controls.shape[1])
        if is_beyond_chance and share_given(outcome, outcome - residual) >= _bar_for_sets(outcome):
            return sorted(set(chosen)) if len(chosen) > 1 else []
    return []


def _bar_for_sets(outcome: Floats) -> float:
    """Return the `share_given` that several controls must reach.

    A fitted threshold flatters itself, so several controls must do better than one.
    """
    return 1.0 if higher_of_two(outcome) is None else 0.9 / GIVEN_FOR_EVENTS


def _is_beyond_chance(outcome: Floats, size: int, controls: int) -> bool:
    """Tell whether the events are too many to be picked out by chance by `size` controls among so many."""
    if higher_of_two(outcome) is None:
        events = len(outcome)
    else:
        events = min((outcome == each).sum() for each in np.unique(outcome))
    return bool(events >= size * (3 + np.log(controls)))


def _closest_pairs(centred: Floats) -> list[tuple[int, int]]:
    correlations = np.triu(centred.T @ centred, 1)
    firsts, seconds = np.unravel_index(np.argsort(-correlations, axis=None)[:_PAIRS_TRIED], correlations.shape)
    return [(int(a), int(b)) for a, b in zip(firsts, seconds, strict=True) if correlations[a, b] > 0.3]


def _ranks(values: Floats) -> Floats:
    _, positions, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[positions]


def _r_squared(first: Floats, second: Floats) -> float:
    # Sums and not dot products, for which BLAS would start its threads thousands of times.
    first, second = first - first.mean(), second - second.mean()
    return float((first * second).sum() ** 2 / max(np.square(first).sum() * np.square(second).sum(), 1e-300))
