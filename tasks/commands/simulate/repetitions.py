"""Single repetitions. Each is seeded on its own, so any subset can run anywhere, in any order."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from schemas.simulation import SimulationSettings
from sslr.data.inputs import read_inputs
from sslr.estimators.regression import Regression, fit_sample
from sslr.simulation.designs import DESIGNS
from tasks.commands.simulate.cells import Cell
from tasks.commands.simulate.planted import Planter
from tasks.commands.simulate.resampled import Resampler
from tasks.estimate.jobs import failure_of

# A repetition's number, and the estimators that it still lacks.
Work = tuple[int, list[str]]


@dataclass(frozen=True)
class Repetition:
    """A row of `simulation_repetitions`."""

    cell: str
    estimator: str
    repetition: int
    estimate: float | None = None
    std_error: float | None = None
    degrees_of_freedom: float | None = None
    p_values: list[float] | None = field(default=None, repr=False)
    converged: bool = True
    error: str | None = None


def run_repetitions(
    cell: Cell, planter: Planter | Resampler | None, settings: SimulationSettings, work: Sequence[Work]
) -> list[Repetition]:
    """Draw each repetition's data and fit its estimators. A fit that fails gives a row with its error."""
    found = []
    for repetition, estimators in work:
        rng = np.random.default_rng([settings.seed, zlib.crc32(cell.design.encode()), cell.labeled, repetition])
        if planter is None or cell.planted is None:
            inputs = read_inputs(*DESIGNS[cell.design].draw(rng, cell.labeled, cell.unlabeled))
            regression = Regression.in_memory(inputs, settings.seed, settings.repeats)
        else:
            regression = planter.draw(cell.planted, rng)
        for estimator in estimators:
            blank = Repetition(cell.key, estimator, repetition)
            try:
                found.append(_measure(blank, cell, regression))
            except Exception as error:
                found.append(replace(blank, error=failure_of(error).message))
    return found


def _measure(blank: Repetition, cell: Cell, regression: Regression) -> Repetition:
    result = regression.fit(blank.estimator)
    if result.estimate is not None:
        return replace(
            blank,
            estimate=result.estimate,
            std_error=result.std_error,
            degrees_of_freedom=result.degrees_of_freedom,
            converged=result.converged,
        )
    sample = regression.sample_for(blank.estimator)
    splits = range(regression.repeats)
    tests = [fit_sample(sample.under_null(cell.theta + shift), blank.estimator, splits) for shift in cell.shifts]
    p_values = [test.p_value for test in tests if test.p_value is not None]
    return replace(blank, p_values=p_values, converged=all(test.converged for test in tests))
