"""`sslr run`: from a study file to a versioned report."""

import argparse
import json
from functools import partial
from typing import TYPE_CHECKING, Any

from flows.cli import Exit
from flows.options import add_run_options

if TYPE_CHECKING:
    from flows.pipeline import Outcome
    from schemas.study import Study
    from tasks.home import Home


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "run",
        help="analyse a study and store a versioned report",
        description="Analyse a study and store a versioned report. An unchanged rerun returns the stored one.",
        epilog="Exit status: 0 done; 1 the run failed; 2 bad input; 3 reported, but an estimator failed.",
    )
    parser.add_argument("study", metavar="STUDY", help="the study's YAML file")
    add_run_options(parser)
    parser.set_defaults(handler=_run)


def _run(args: argparse.Namespace) -> int:
    from schemas.study import load_study
    from tasks.environment import anchored
    from tasks.report.text import for_terminal
    from tasks.warehouse import open_home

    # Before anything starts, so that a mistake in either is reported at once.
    study, home = load_study(anchored(args.study)), open_home(args.home)
    outcome = _run_direct(study, home, args) if args.direct else _run_flow(home, args)
    if args.json:
        about_run = {"new_version": outcome.is_new, "timings": outcome.timings}
        print(json.dumps(outcome.report.model_dump(mode="json") | about_run, indent=2))
    else:
        print(f"\n{for_terminal(outcome.report)}")
    return Exit.ESTIMATOR_FAILED if outcome.report.failures else Exit.OK


def _run_direct(study: "Study", home: "Home", args: argparse.Namespace) -> "Outcome":
    from flows.pipeline import run_study
    from flows.stages import Stages
    from tasks.cluster import open_executor

    executor = partial(open_executor, home, args.scheduler, args.workers, direct=True)
    return run_study(study, home, Stages(), executor)


def _run_flow(home: "Home", args: argparse.Namespace) -> "Outcome":
    from flows.launch import orchestrated
    from tasks.environment import anchored

    preload = ("flows.analysis", "flows.study_rows", "tasks.report.findings")
    with orchestrated(home, args.scheduler, args.workers, preload):
        from flows.analysis import EstimatorsFailed, analyse

        try:
            return analyse(str(anchored(args.study)), str(home.root), args.scheduler, args.workers)
        except EstimatorsFailed as failed:
            return failed.outcome
