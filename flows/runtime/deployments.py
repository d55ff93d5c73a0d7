"""The deployments that `sslr serve` serves. `prefect.yaml` declares the same ones for a work pool."""

import asyncio
import logging
import os
import signal
from collections.abc import Callable
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from prefect import Flow
from prefect.deployments.runner import RunnerDeployment
from prefect.runner import Runner
from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType

from flows.runtime.server import prefect_server
from sslr.errors import InputError
from tasks.environment import anchored
from tasks.storage.home import Home

# Each run starts a cluster that uses every core.
_RUNS_AT_ONCE = 2

log = logging.getLogger("sslr")


@dataclass(frozen=True)
class Defaults:
    """What the UI's forms are filled with, and what scheduled runs get."""

    study: Path | None
    folder: Path | None
    home: Home
    scheduler: str | None
    workers: int | None


@dataclass(frozen=True)
class ServedFlows:
    """The flows to deploy. They import this package, so its caller hands them in."""

    analyse: Flow[..., Any]
    analyse_folder: Flow[..., Any]
    simulate: Flow[..., Any]


def nightly_schedule(cron: str, timezone: str, active: bool) -> Schedule:
    """Build the schedule of the nightly deployment. Refuse a cron line or a time zone that Prefect cannot read."""
    from prefect.client.schemas.schedules import CronSchedule

    try:
        CronSchedule(cron=cron, timezone=timezone)
    except ValueError:
        raise InputError(
            f"Cannot schedule {cron!r} in {timezone!r}. Give --cron five fields, such as '0 2 * * *', and "
            "--timezone a name such as Europe/Oslo."
        ) from None
    return Cron(cron, timezone=timezone, active=active, slug="nightly")


def deployments(flows: ServedFlows, defaults: Defaults, schedule: Schedule) -> list[RunnerDeployment]:
    """Build the on-demand, nightly, batch and simulation deployments, with their parameters filled in."""

    def deployment(flow: Flow[..., Any], name: str, own: dict[str, Path | None], **options: Any) -> RunnerDeployment:
        shared = {"home": defaults.home.root, "scheduler": defaults.scheduler, "workers": defaults.workers}
        parameters = {
            key: str(value) if isinstance(value, Path) else value
            for key, value in (own | shared).items()
            if value is not None
        }
        made = flow.to_deployment(name, parameters=parameters, entrypoint_type=EntrypointType.MODULE_PATH, **options)
        return cast(RunnerDeployment, made)

    return [
        deployment(flows.analyse, "on-demand", {"study": defaults.study}),
        deployment(flows.analyse, "nightly", {"study": defaults.study}, schedule=schedule),
        deployment(flows.analyse_folder, "batch", {"folder": defaults.folder}),
        deployment(flows.simulate, "simulation", {}),
    ]


def serve_deployments(
    import_flows: Callable[[], ServedFlows], defaults: Defaults, schedule: Schedule, port: int
) -> None:
    """Serve the deployments until interrupted, on a Prefect server that is started if none is configured.

    `import_flows` is slow, so it is called while that server starts.
    """
    with prefect_server(defaults.home, ui_port=port) as server:
        served = deployments(import_flows(), defaults, schedule)
        server.wait_until_ready()
        log.info("Serving %s", ", ".join(f"{item.flow_name}/{item.name}" for item in served))
        log.info(
            f"Nightly: {defaults.study} at '{schedule.cron}'" if schedule.active else "Nightly: off, with no STUDY"
        )
        if server.process:
            log.info("Prefect's UI: %s", server.api_url.removesuffix("/api"))
        os.environ.update(SSLR_BASE_DIR=str(anchored(".")), SSLR_HOME=str(defaults.home.root))
        # Prefect puts the working directory first on a run's import path, where a user's tasks.py may be.
        with chdir(defaults.home.folder("cache", "served")):
            _run_until_stopped(served)


def _run_until_stopped(served: list[RunnerDeployment]) -> None:
    runner = Runner(name="sslr", limit=_RUNS_AT_ONCE)
    for deployment in served:
        runner.add_deployment(deployment)
    # On SIGTERM the runner cancels its runs and pauses the schedules. Ctrl-C should be no rougher.
    signal.signal(signal.SIGINT, runner.handle_sigterm)
    asyncio.run(runner.start())
