"""`sslr run`: from a study file to a versioned report."""

import argparse
import json
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

from flows.cli.options import add_run_options
from flows.cli.status import Exit

if TYPE_CHECKING:
    from flows.pipeline import FinishedRun
    from schemas.study.model import Study
    from tasks.cluster.executor import Executor
    from tasks.storage.home import Home


def register(subparsers: Any) -> None:
    """Add `sslr run` and its options to the command line."""
    parser = subparsers.add_parser(
        "run",
        help="analyse a study and store a versioned report",
        description="Analyse a study and store a versioned report. An unchanged rerun returns the stored one.",
        epilog="Exit status: 0 done; 1 the run failed; 2 bad input; 3 reported, but an estimator failed.",
    )
    parser.add_argument("study", metavar="STUDY", help="the study's YAML file")
    add_run_options(parser)
    parser.add_argument(
        "--force", action="store_true", help="redo everything and store a new version, even if nothing has changed"
    )
    parser.set_defaults(handler=_run)


def _run(args: argparse.Namespace) -> int:
    from schemas.study.loading import load_study
    from tasks.environment import anchored
    from tasks.report.text import for_terminal
    from tasks.storage.warehouse import open_home

    # Before anything starts, so that a mistake in either is reported at once.
    study = load_study(anchored(args.study))
    home = open_home(args.home)
    finished = _run_direct(study, home, args) if args.direct else _run_flow(study, home, args)
    if args.json:
        about_run = {"new_version": finished.is_new, "timings": finished.timings}
        print(json.dumps(finished.report.model_dump(mode="json") | about_run, indent=2))
    else:
        print(f"\n{for_terminal(finished.report)}")
    return Exit.ESTIMATOR_FAILED if finished.report.failures else Exit.OK


def _run_direct(study: "Study", home: "Home", args: argparse.Namespace) -> "FinishedRun":
    from flows.pipeline import run_study
    from flows.runtime.stages import Stages
    from tasks.cluster import open_executor

    executor = partial(open_executor, home, args.scheduler, args.workers, direct=True)
    return run_study(study, home, Stages(), executor, args.force)


def _run_flow(study: "Study", home: "Home", args: argparse.Namespace) -> "FinishedRun":
    from flows.runtime.launch import orchestrated
    from tasks.environment import anchored

    def get_ready(executor: "Executor") -> None:
        import_module("flows.analysis")
        import_module("flows.runtime.warm_up").warm_up(study, executor)

    with orchestrated(home, args.scheduler, args.workers, get_ready):
        from flows.analysis import EstimatorsFailed, analyse

        try:
            return analyse(str(anchored(args.study)), str(home.root), args.scheduler, args.workers, args.force)
        except EstimatorsFailed as failed:
            return failed.finished
