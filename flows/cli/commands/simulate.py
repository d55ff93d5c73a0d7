"""`sslr simulate`: bias, coverage and power on data with a known answer."""

import argparse
from importlib import import_module
from typing import Any

from flows.cli.options import add_run_options, positive_integer
from flows.cli.status import Exit


def register(subparsers: Any) -> None:
    """Add `sslr simulate` and its options to the command line."""
    parser = subparsers.add_parser(
        "simulate",
        help="measure the estimators' coverage on built-in designs, or on a study's own records",
        description="Measure bias, RMSE, interval length, coverage and power by simulation. Repetitions are stored "
        "as they finish: run the same command again to resume, or with more repetitions to extend.",
    )
    parser.add_argument("study", metavar="STUDY", nargs="?", help="plant outcomes on this study's real records")
    parser.add_argument("--paper", action="store_true", help="run every cell of Chen and Zhang's tables")
    parser.add_argument(
        "--bends", action="store_true", help="plant an outcome that bends too (default: if the study is flexible)"
    )
    for flag, metavar, text in (
        ("--designs", "NAME", "any of 1 to 7, reversed and weak (default: 1)"),
        ("--labeled", "N", "numbers of labeled rows (default: each design's own)"),
        ("--unlabeled", "M", "numbers of unlabeled rows (default: each design's own)"),
        ("--estimators", "NAME", "default: the study's, else auto, ss-sr, ss-dfa, ss-dr, sr, dfa and dr"),
    ):
        parser.add_argument(flag, metavar=metavar, nargs="+", action="extend", help=text)
    parser.add_argument("--repetitions", metavar="R", type=positive_integer, help="default: 200; 500 with --paper")
    parser.add_argument("--repeats", metavar="S", type=positive_integer, help="splits for each fit (default: 1)")
    parser.add_argument("--seed", type=int, help="default: 0")
    parser.add_argument("--level", type=float, help="confidence level (default: 0.95)")
    parser.add_argument("--name", help="the name under which the report's versions are numbered")
    add_run_options(parser)
    parser.set_defaults(handler=_simulate)


def _items(words: list[str] | None) -> list[str]:
    return [item for word in words or [] for item in word.split(",") if item]


def _simulate(args: argparse.Namespace) -> int:
    from flows.runtime.launch import orchestrated
    from flows.runtime.stages import Stages
    from flows.simulation_pipeline import run_simulation
    from schemas.simulation import SimulationSettings
    from schemas.study.loading import load_study
    from tasks.cluster import open_executor
    from tasks.commands.simulate.cells import design_cells
    from tasks.commands.simulate.presentation import for_terminal
    from tasks.environment import anchored
    from tasks.storage.warehouse import open_home

    settings = SimulationSettings.checked(
        study=args.study and str(anchored(args.study)),
        **{name: _items(getattr(args, name)) for name in ("designs", "labeled", "unlabeled", "estimators")},
        **{name: getattr(args, name) for name in ("paper", "bends", "repetitions", "repeats", "seed", "level", "name")},
    )
    # Before anything starts, so that a mistake is reported at once.
    if settings.study:
        load_study(settings.study)
    else:
        design_cells(settings)
    home = open_home(args.home)
    if args.direct:
        with open_executor(home, args.scheduler, args.workers, direct=True) as executor:
            report = run_simulation(settings, home, Stages(), executor)
    else:
        with orchestrated(home, args.scheduler, args.workers, lambda _: import_module("flows.simulation")):
            from flows.simulation import simulate

            where = {"home": str(home.root), "scheduler": args.scheduler, "workers": args.workers}
            report = simulate(**settings.model_dump(), **where)
    print(report.model_dump_json(indent=2) if args.json else f"\n{for_terminal(report)}")
    return Exit.ESTIMATOR_FAILED if any(row.failed for row in report.results) else Exit.OK
