"""Runs the repetitions that the warehouse lacks, and stores them as they finish."""

import logging
import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from schemas.simulation import SimulationSettings
from tasks.cluster.compiling import compile_solvers
from tasks.cluster.executor import Executor
from tasks.commands.simulate.cells import Cell
from tasks.commands.simulate.repetitions import Repetition, Work, run_repetitions
from tasks.commands.simulate.tables import load_repetitions, save_repetitions
from tasks.progress import Progress, unreported
from tasks.storage.home import Home

REPETITIONS_PER_TASK = 4
TASKS_PER_SLOT = 4
SECONDS_BETWEEN_SAVES = 5

log = logging.getLogger("sslr")


def run_missing(
    home: Home, settings: SimulationSettings, cells: Sequence[Cell], executor: Executor, progress: Progress = unreported
) -> None:
    """Run the fits that are not stored yet. Save them every few seconds, and also when the run is stopped."""
    tasks = _missing_tasks(home, cells)
    total = sum(len(estimators) for _, work in tasks for _, estimators in work)
    wanted = sum(sum(cell.repetitions.values()) for cell in cells)
    log.info("%d fits to run; %d are stored already", total, wanted - total)
    if tasks:
        compile_solvers(announce=True)
    saved_at = time.monotonic()
    unsaved: list[Repetition] = []
    done = 0
    try:
        for finished in _as_they_finish(tasks, settings, executor):
            unsaved += finished
            done += len(finished)
            if time.monotonic() - saved_at >= SECONDS_BETWEEN_SAVES:
                save_repetitions(home, unsaved)
                unsaved = []
                saved_at = time.monotonic()
            progress(done / total)
    finally:
        save_repetitions(home, unsaved)


def _missing_tasks(home: Home, cells: Sequence[Cell]) -> list[tuple[Cell, list[Work]]]:
    """Divide the fits that are not stored yet into tasks.

    Cells take turns, and slow estimators are spread evenly, so that the time left can be told from the start.
    """
    stored = {(row.cell, row.estimator, row.repetition) for row in load_repetitions(home, cells)}
    tasks = []
    for cell in cells:
        work: list[Work] = []
        for repetition in range(max(cell.repetitions.values())):
            estimators = [
                name
                for name, wanted in cell.repetitions.items()
                if repetition < wanted and (cell.key, name, repetition) not in stored
            ]
            if estimators:
                work.append((repetition, estimators))
        count = math.ceil(len(work) / REPETITIONS_PER_TASK)
        # Stepping by the golden ratio visits early and late repetitions alike.
        order = sorted(range(count), key=lambda index: index * 0.618034 % 1)
        tasks += [(turn / count, cell, work[index::count]) for turn, index in enumerate(order)]
    return [(cell, work) for _, cell, work in sorted(tasks, key=lambda task: task[0])]


def _as_they_finish(
    tasks: Sequence[tuple[Cell, list[Work]]], settings: SimulationSettings, executor: Executor
) -> Iterator[list[Repetition]]:
    """Keep a short queue on the executor, so that results arrive from the start and little is lost on a stop."""
    waiting: deque[Any] = deque()
    slots = len(executor.slots)
    limit = 1 if slots == 1 else TASKS_PER_SLOT * slots
    for cell, work in tasks:
        waiting.append(executor.submit(run_repetitions, replace(cell, planter=None), cell.planter, settings, work))
        if len(waiting) >= limit:
            yield executor.gather([waiting.popleft()])[0]
    while waiting:
        yield executor.gather([waiting.popleft()])[0]
