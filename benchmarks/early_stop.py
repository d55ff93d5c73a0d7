"""What stopping the splits early costs: coverage, and how far another seed really moves the estimate."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.common import over_draws, table
from benchmarks.sizes import some
from schemas.study.estimation import AnalysisSettings
from sslr.data.inputs import read_inputs
from sslr.estimators.regression import Regression, conclude
from sslr.inference.result import Result
from sslr.simulation.designs import DESIGNS
from tasks.estimate.jobs import run_splits
from tasks.estimate.tally import Tally

DRAWS = 60


def _as_in_a_study(arrays: tuple[np.ndarray, ...], seed: int) -> Result:
    settings = AnalysisSettings()
    sample = Regression.in_memory(read_inputs(*arrays), seed, settings.repeats).sample_for("auto")
    tally, splits = Tally(settings), iter(range(settings.repeats))
    while tally.outcome is None:
        tally.add(*run_splits(sample, ["auto"], [next(splits)]))
    return conclude(sample, "auto", tally.outcome)


def _draw(name: str, number: int) -> list[float]:
    design = DESIGNS[name]
    arrays = design.draw(np.random.default_rng([2, number]))
    first, second = _as_in_a_study(arrays, 0), _as_in_a_study(arrays, 1)
    low, high = first.conf_int()
    return [low <= design.theta <= high, first.splits, ((first.estimate - second.estimate) / first.std_error) ** 2]


def stopping() -> Iterator[str]:
    means = {name: over_draws(partial(_draw, name), range(DRAWS)).mean(axis=0) for name in some(DESIGNS)}
    means["All"] = np.mean(list(means.values()), axis=0)
    rows = (
        [name, f"{splits:.1f}", f"{move**0.5:.2f}", f"{100 * covers:.1f}"]
        for name, (covers, splits, move) in means.items()
    )
    yield table(["Design", "Splits", "Moved by another seed, in standard errors", "Covered, %"], rows)
