"""The order of the stages, which is the same with Prefect and without."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

from flows.stages import Stages
from schemas.analysis import Analysis
from schemas.dataset import Dataset
from schemas.report import Provenance, Report
from schemas.study import Study
from tasks.data.stages import Workspace, fingerprint_data
from tasks.executor import Executor
from tasks.home import Home
from tasks.report.provenance import provenance_of
from tasks.report.store import find_version, store_version

log = logging.getLogger("sslr")


@dataclass(frozen=True)
class Outcome:
    report: Report
    is_new: bool
    timings: dict[str, float]


def run_study(
    study: Study, home: Home, stages: Stages, executor: Callable[[], AbstractContextManager[Executor]]
) -> Outcome:
    """`executor` is opened only if there is work to do."""
    with Workspace(home.folder("cache", "data"), study.storage) as workspace:
        fingerprint = stages.run("fingerprint", fingerprint_data, study, workspace)
        provenance = provenance_of(study.resolved(), study.seed, fingerprint)
        if existing := find_version(home, study.name, provenance.identity):
            log.info("Data, settings and code are those of version %d, so nothing was redone", existing.version)
            return Outcome(existing, False, stages.timings)
        with executor() as opened:
            # Imported here, so that an unchanged rerun does not load the solvers.
            from flows.study_rows import reduce_study
            from tasks.estimation.stages import estimate

            rows = reduce_study(study, workspace, fingerprint, home, stages, opened)
            dataset = rows.dataset
            analysis = stages.run(
                "estimate", estimate, study, dataset, rows.cohorts, rows.population, opened, _Progress()
            )
        report, is_new = stages.run("report", _write_report, study, dataset, analysis, provenance, home)
    return Outcome(report, is_new, stages.timings)


def _write_report(
    study: Study, dataset: Dataset, analysis: Analysis, provenance: Provenance, home: Home
) -> tuple[Report, bool]:
    from tasks.report.findings import findings_of

    return store_version(home, findings_of(study.name, study, dataset, analysis, provenance))


class _Progress:
    """One line for each tenth of the work, so that a long run does not flood its log."""

    def __init__(self) -> None:
        self._last: tuple[int, int] | None = None

    def __call__(self, done: int, total: int) -> None:
        reached = (10 * done // max(total, 1), total)
        if reached != self._last:
            log.info("  %d of %d done", done, total)
        self._last = reached
