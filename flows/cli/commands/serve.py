"""`sslr serve`: the deployments, and a Prefect server with its UI if none is configured."""

import argparse
from typing import Any

from flows.cli.options import add_cluster_options, add_home_option, positive_integer

NIGHTLY = "0 2 * * *"


def register(subparsers: Any) -> None:
    """Add `sslr serve` and its options to the command line."""
    parser = subparsers.add_parser(
        "serve",
        help="run studies on a schedule and from Prefect's UI",
        description="Serve the on-demand, nightly, batch and simulation deployments until interrupted. "
        "Unless PREFECT_API_URL is set, start a Prefect server with its UI on loopback.",
    )
    parser.add_argument(
        "study", metavar="STUDY", nargs="?", help="the study to run nightly (without one, the schedule is off)"
    )
    parser.add_argument("--folder", metavar="DIR", help="the batch's folder of studies (default: STUDY's)")
    parser.add_argument("--cron", default=NIGHTLY, help="the nightly schedule (default: '%(default)s')")
    parser.add_argument("--timezone", default="UTC", help="the schedule's zone, such as Europe/Oslo (default: UTC)")
    parser.add_argument("--port", type=positive_integer, default=4200, help="the UI's port (default: 4200)")
    add_home_option(parser)
    add_cluster_options(parser)
    parser.set_defaults(handler=_serve)


def _serve(args: argparse.Namespace) -> int:
    from flows.runtime.surroundings import prepare_environment
    from schemas.study.loading import load_study
    from tasks.commands.batch import study_files
    from tasks.environment import anchored
    from tasks.storage.warehouse import open_home

    # Checked now, and not first at two in the morning.
    study = anchored(args.study) if args.study else None
    if study:
        load_study(study)
    folder = study.parent if study else None
    if args.folder:
        folder = anchored(args.folder)
        study_files(folder)
    home = open_home(args.home)
    prepare_environment(home)
    from flows.runtime.deployments import Defaults, ServedFlows, nightly_schedule, serve_deployments

    def import_flows() -> ServedFlows:
        from flows.analysis import analyse, analyse_folder
        from flows.simulation import simulate

        return ServedFlows(analyse, analyse_folder, simulate)

    schedule = nightly_schedule(args.cron, args.timezone, active=study is not None)
    defaults = Defaults(study=study, folder=folder, home=home, scheduler=args.scheduler, workers=args.workers)
    serve_deployments(import_flows, defaults, schedule, args.port)
    return 0
