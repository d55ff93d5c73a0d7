"""The order of a simulation's stages, which is the same with Prefect and without."""

from collections.abc import Sequence
from contextlib import nullcontext

from flows.runtime.stages import Stages
from schemas.simulation import SimulationReport, SimulationSettings
from schemas.study.loading import load_study
from tasks.cluster.executor import Executor
from tasks.commands.simulate.cells import Cell, design_cells
from tasks.commands.simulate.reporting import write_report
from tasks.commands.simulate.runner import run_missing
from tasks.environment import anchored
from tasks.storage.home import Home


def run_simulation(settings: SimulationSettings, home: Home, stages: Stages, executor: Executor) -> SimulationReport:
    """Run the repetitions that are not stored yet, of built-in designs or on a study's records, and report them."""

    def finish(name: str, cells: Sequence[Cell], fingerprint: str | None = None) -> SimulationReport:
        stages.run("repetitions", run_missing, home, settings, cells, executor, stages.progress)
        return stages.run("report", write_report, home, settings.name or name, settings, cells, fingerprint)

    if settings.study is None:
        return finish("paper" if settings.paper else "designs", design_cells(settings))

    # Imported here, so that the built-in designs do not load the readers.
    from flows.pipeline import Pipeline
    from tasks.commands.simulate.planted_cells import planted_cells

    study = load_study(anchored(settings.study))
    with Pipeline(study, home, stages, lambda: nullcontext(executor)) as pipeline:
        pipeline.run_through("moments")
        identity = [pipeline.fingerprint.digest, study.resolved()]
        cells = stages.run("plant", planted_cells, settings, study.settings, identity, pipeline.outcomes, executor)
        return finish(study.name, cells, pipeline.fingerprint.digest)
