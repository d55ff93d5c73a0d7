"""The order of a simulation's stages, which is the same with Prefect and without."""

from collections.abc import Sequence

from flows.stages import Stages
from schemas.simulation import SimulationReport, SimulationSettings
from schemas.study import load_study
from tasks.environment import anchored
from tasks.executor import Executor
from tasks.home import Home
from tasks.simulation.cells import Cell, design_cells
from tasks.simulation.reporting import write_report
from tasks.simulation.runner import run_missing


def run_simulation(settings: SimulationSettings, home: Home, stages: Stages, executor: Executor) -> SimulationReport:
    def finish(name: str, cells: Sequence[Cell], on: Executor, fingerprint: str | None = None) -> SimulationReport:
        stages.run("repetitions", run_missing, home, settings, cells, on)
        return stages.run("report", write_report, home, settings.name or name, settings, cells, fingerprint)

    if settings.study is None:
        return finish("paper" if settings.paper else "designs", design_cells(settings), executor)

    # Imported here, so that the built-in designs do not load the readers.
    from flows.study_rows import study_rows
    from tasks.estimation.stages import place
    from tasks.simulation.own_records import record_cells

    study = load_study(anchored(settings.study))
    with study_rows(study, home, stages, executor) as rows:
        population, placed_on = place(rows.population, executor)
        identity = [rows.fingerprint, study.resolved()]
        cells = stages.run(
            "plant", record_cells, settings, study, identity, rows.dataset, rows.cohorts, population, placed_on
        )
        return finish(study.name, cells, placed_on, rows.fingerprint)
