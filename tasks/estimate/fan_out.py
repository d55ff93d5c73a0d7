"""Hands the jobs' splits to the workers until each estimator has enough.

A job's sample is made on one worker. Another gets a copy, once, only if the splits left are worth the sending.
Tasks name their worker, since Dask would rather leave one idle than copy so large a sample. Outcomes with the
same labeled patients follow each other on a worker, and take over what was fitted to the exposure and the controls.
"""

import time
from collections import Counter, deque
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

from schemas.study.estimation import AnalysisSettings, loosely_stopped
from sslr.diagnostics.check import Check
from tasks.cluster.executor import Executor
from tasks.cluster.threads import side_by_side
from tasks.estimate.jobs import Job, JobResults, SplitResult, finish, make_sample, run_checks, run_splits
from tasks.estimate.tally import Tally
from tasks.progress import Progress

# Quick splits go together in tasks of about this length, since each task costs some milliseconds.
SECONDS_PER_TASK = 0.1
# For sending a sample, by the cells of a square matrix of the controls. It holds three to five such matrices.
# Measured by `make bench ONLY=sending`.
SECONDS_TO_SEND_A_CELL = 1e-7


class _Task(NamedTuple):
    handle: Any
    worker: str
    then: Callable[[Any], None]


class _Run:
    """One job on its way: the first split with the shared fits, the checks, the other splits, the results."""

    def __init__(self, job: Job, settings: AnalysisSettings, executor: Executor, worker: str, sibling: Any) -> None:
        self._job, self._settings, self._executor = job, settings, executor
        self.sample = executor.submit(make_sample, job, settings, sibling, worker=worker)
        loose = loosely_stopped(settings.estimators, bool(settings.masking))
        self._tallies = {method: Tally(settings, method in loose) for method in job.methods}
        self._next = dict.fromkeys(job.methods, 0)
        self._checks: list[Check] = []
        self._owes_checks = job.diagnose
        self._has_begun = False
        self.holders = {worker}
        """The workers that have the sample."""
        self.running: list[_Task] = []
        self.results: JobResults | None = None

    @property
    def seconds_left(self) -> float:
        return sum(tally.seconds_left for tally in self._tallies.values())

    @property
    def is_timed(self) -> bool:
        return all(tally.is_timed for tally in self._tallies.values())

    @property
    def is_worth_sharing(self) -> bool:
        sending = SECONDS_TO_SEND_A_CELL * len(self._job.question.columns.controls) ** 2
        return self.is_timed and self.seconds_left / len(self.holders) > sending

    def submit_next(self, worker: str) -> bool:
        """Hand this worker the job's next task. Return False if none can start until a running one has ended."""
        if self._owes_checks and self._has_begun:
            self._owes_checks = False
            return self._submit(worker, self._checks.extend, run_checks, self.sample)
        if wanting := [method for method, tally in self._tallies.items() if tally.wants(self._next[method])]:
            # Estimators share an outcome's Lasso within a split, so those that have come equally far go together.
            start = min(self._next[method] for method in wanting)
            methods = [method for method in wanting if self._next[method] == start]
            seconds = sum(self._tallies[method].seconds for method in methods)
            count = max(int(SECONDS_PER_TASK / seconds), 1) if seconds else 1
            splits = range(start, start + count)
            wanted = [split for split in splits if all(self._tallies[method].wants(split) for method in methods)]
            self._next |= dict.fromkeys(methods, wanted[-1] + 1)
            return self._submit(worker, self._count, run_splits, self.sample, methods, wanted)
        if self.running or self.results:
            return False
        splits_of = {method: tally.outcome for method, tally in self._tallies.items()}
        return self._submit(worker, self._end, finish, self._job, self._settings, self.sample, splits_of, self._checks)

    def _submit(self, worker: str, then: Callable[[Any], None], function: Callable[..., Any], *arguments: Any) -> bool:
        self.running.append(_Task(self._executor.submit(function, *arguments, worker=worker), worker, then))
        self.holders.add(worker)
        return True

    def _count(self, found: list[SplitResult]) -> None:
        self._has_begun = True
        for result in found:
            self._tallies[result.method].add(result)

    def _end(self, results: JobResults) -> None:
        self.results, self.sample = results, None


def run_jobs(
    jobs: Sequence[Job], settings: AnalysisSettings, executor: Executor, progress: Progress
) -> list[JobResults]:
    """Run the jobs, and return their results in the same order.

    No more run at a time than there are workers, since each holds large matrices.
    """
    columns = max((len(job.question.columns.controls) for job in jobs), default=0)
    by_family: dict[Hashable, list[int]] = {}
    for at, job in enumerate(jobs):
        by_family.setdefault(job.family, []).append(at)
    order = [at for family in by_family.values() for at in family]
    with side_by_side(executor, len(jobs), columns) as workers:
        finished = dict(zip(order, _run_on(workers, [jobs[at] for at in order], settings, progress), strict=True))
    return [finished[at] for at in range(len(jobs))]


def _run_on(
    executor: Executor, jobs: Sequence[Job], settings: AnalysisSettings, progress: Progress
) -> list[JobResults]:
    started = time.monotonic()
    waiting = deque(jobs)
    runs: list[_Run] = []
    # By worker: its latest sample, for as long as the next job is of the same family.
    siblings: dict[str, Any] = {}
    while waiting or any(run.results is None for run in runs):
        slots, active = executor.slots, [run for run in runs if run.results is None]
        busy = Counter(task.worker for run in active for task in run.running)
        for worker in (Counter(slots) - busy).elements():
            # A job whose workers have all gone belongs to whoever is free.
            own = [run for run in active if worker in run.holders or run.holders.isdisjoint(slots)]
            if any(run.submit_next(worker) for run in own):
                continue
            if waiting and len(active) < len(slots):
                job = waiting.popleft()
                run = _Run(job, settings, executor, worker, siblings.get(worker))
                siblings = siblings | {worker: run.sample} if waiting and waiting[0].family == job.family else {}
                active.append(run)
                runs.append(run)
                run.submit_next(worker)
                continue
            for run in sorted(active, key=lambda run: -run.seconds_left):
                if run.is_worth_sharing and run.submit_next(worker):
                    break
        tasks = [(run, position) for run in active for position in range(len(run.running))]
        run, position = tasks[executor.first_done([run.running[position].handle for run, position in tasks])]
        task = run.running.pop(position)
        task.then(executor.gather([task.handle])[0])
        progress(_share_done(runs, len(waiting), time.monotonic() - started, len(slots)))
    return [run.results for run in runs if run.results]


def _share_done(runs: Sequence[_Run], waiting: int, seconds: float, slots: int) -> float:
    """Estimate the share of the time that is over. Jobs that are not timed yet are taken to be like the others."""
    timed = [run for run in runs if run.is_timed]
    left = sum(run.seconds_left for run in timed) / slots
    whole = (seconds + left) * (len(runs) + waiting) / max(len(timed), 1)
    return seconds / max(whole, 1e-9) if timed else 0.0
