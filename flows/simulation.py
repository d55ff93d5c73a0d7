"""The Prefect flow that measures the estimators on data with a known answer."""

from typing import Annotated

from prefect import flow
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run
from pydantic import Field

from flows.runtime.prefect_stages import PrefectStages, progress_in_run_log
from schemas.simulation import SimulationReport, SimulationSettings
from tasks.cluster import open_executor
from tasks.failures import explained
from tasks.report.text import artifact_key
from tasks.storage.warehouse import open_home

Count = Annotated[int, Field(ge=1)]


def _run_name() -> str:
    return f"{flow_run.parameters.get('name') or 'simulation'} {flow_run.scheduled_start_time:%Y-%m-%d %H:%M}"


@flow(name="simulate", flow_run_name=_run_name, persist_result=False)
def simulate(
    designs: list[str] | None = None,
    labeled: list[int] | None = None,
    unlabeled: list[int] | None = None,
    estimators: list[str] | None = None,
    repetitions: Count | None = None,
    study: str | None = None,
    paper: bool = False,
    name: str | None = None,
    seed: int = 0,
    repeats: Count = 1,
    level: float = 0.95,
    home: str | None = None,
    scheduler: str | None = None,
    workers: Count | None = None,
    bends: bool = False,
) -> SimulationReport:
    """Measure bias, coverage and power by simulation. Stored repetitions are not run again.

    Args:
        designs: Any of 1 to 7, reversed and weak. By default 1.
        labeled: Numbers of labeled rows to try. By default each design's own.
        unlabeled: Numbers of unlabeled rows to try. By default each design's own.
        estimators: By default the study's; without one, auto, ss-sr, ss-dfa, ss-dr, sr, dfa and dr.
        repetitions: Data sets for each design and size. By default 200, or 500 for the paper's tables.
        study: Path of a study file. Its real exposure and controls take the place of the designs.
        paper: Run every cell of Chen and Zhang's tables instead.
        name: The name under which the report's versions are numbered.
        seed: Decides the simulated data and the splits.
        repeats: Splits for each fit.
        level: Confidence level of the intervals.
        home: Folder of the warehouse and the reports. By default SSLR_HOME, else ~/.sslr.
        scheduler: Address of a Dask scheduler, such as tls://host:8786. By default a local cluster is started.
        workers: Processes in the local cluster. By default one a core, at most 4.
        bends: Plant an outcome that bends too. A study with `adjust: flexible` gets one anyway.
    """
    settings = SimulationSettings.checked(
        designs=designs,
        labeled=labeled,
        unlabeled=unlabeled,
        estimators=estimators,
        repetitions=repetitions,
        study=study,
        paper=paper,
        bends=bends,
        name=name,
        seed=seed,
        repeats=repeats,
        level=level,
    )
    with progress_in_run_log():
        return explained(_simulate, settings, home, scheduler, workers)


def _simulate(
    settings: SimulationSettings, home_path: str | None, scheduler: str | None, workers: int | None
) -> SimulationReport:
    # Imported here, so that deploying or serving the flow does not load the solvers.
    from flows.simulation_pipeline import run_simulation
    from tasks.commands.simulate.presentation import for_artifact

    home = open_home(home_path)
    with open_executor(home, scheduler, workers) as executor:
        report = run_simulation(settings, home, PrefectStages(), executor)
    key = artifact_key(f"simulation-{report.simulation}")
    create_markdown_artifact(for_artifact(report), key=key, description=f"Version {report.version}")
    return report
