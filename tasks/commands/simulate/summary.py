"""Bias, RMSE, length, coverage and power, each with its Monte Carlo error."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.special import bdtr

from schemas.simulation import Measured, Performance, PowerPoint
from sslr.arrays import Floats
from sslr.inference.interval import critical_value
from tasks.commands.simulate.cells import Cell
from tasks.commands.simulate.repetitions import Repetition
from tasks.report.small_counts import is_small

# Coverage is called too low if a true interval would do this badly less often than this.
CHANCE = 0.01
ENOUGH_TO_TELL = 100


def summarise(cells: Sequence[Cell], stored: Sequence[Repetition], level: float) -> list[tuple[Cell, Performance]]:
    """Measure each estimator in each cell. Stored repetitions beyond those that the cell asks for do not count."""
    grouped = defaultdict(list)
    for row in stored:
        grouped[row.cell, row.estimator].append(row)
    return [
        (cell, _performance(cell, name, [row for row in grouped[cell.key, name] if row.repetition < count], level))
        for cell in cells
        for name, count in cell.repetitions.items()
    ]


def _mean(values: Floats) -> Measured | None:
    if not len(values):
        return None
    error = float(np.std(values, ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None
    return Measured(value=float(np.mean(values)), error=error)


def _root(square: Measured | None) -> Measured | None:
    """Take the root of a mean square, with its error by the delta method."""
    if square is None or not square.value:
        return square
    root = square.value**0.5
    return Measured(value=root, error=None if square.error is None else square.error / (2 * root))


def _performance(cell: Cell, estimator: str, rows: Sequence[Repetition], level: float) -> Performance:
    errors = np.array([row.estimate - cell.theta for row in rows if row.estimate is not None])
    half_widths = np.array(
        [critical_value(level, row.degrees_of_freedom or np.inf) * row.std_error for row in rows if row.std_error]
    )
    if len(half_widths):
        rejected = np.abs(errors[:, None] - np.array(cell.shifts)) > half_widths[:, None]
    else:
        rejected = np.array([row.p_values for row in rows if row.p_values]).reshape(-1, len(cell.shifts)) < 1 - level
    power = []
    for shift, column in zip(cell.shifts, rejected.T, strict=True):
        if rejection := _mean(column):
            power.append(PowerPoint(shift=shift, rejection=rejection))
    failed = [row.error for row in rows if row.error is not None]
    return Performance(
        design=cell.design,
        description=cell.description,
        theta=cell.theta,
        labeled=cell.labeled,
        unlabeled=None if is_small(cell.unlabeled, cell.min_count) else cell.unlabeled,
        estimator=estimator,
        repetitions=len(rows),
        failed=len(failed),
        not_converged=sum(not row.converged for row in rows),
        errors=sorted(set(failed)),
        bias=_mean(errors),
        rmse=_root(_mean(errors**2)),
        length=_mean(2 * half_widths),
        coverage=_mean(~rejected[:, 0]) if len(half_widths) else None,
        power=power,
        verdict=_verdict(rejected[:, 0], len(failed), len(rows), level),
    )


def _verdict(missed: np.ndarray, failed: int, repetitions: int, level: float) -> str:
    if failed > (1 - level) * repetitions:
        return "often fails"
    if not len(missed):
        return "no interval"
    if bdtr(len(missed) - missed.sum(), len(missed), level) < CHANCE:
        return "misses too often"
    return "holds" if len(missed) >= ENOUGH_TO_TELL else "too few repetitions to tell"
