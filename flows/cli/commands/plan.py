"""`sslr plan`: how many more charts must be reviewed."""

import argparse
import math
from functools import partial
from typing import Any

from flows.cli.options import add_cluster_options, add_home_option
from flows.cli.status import Exit
from sslr.errors import InputError


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "plan",
        help="forecast what more labels, or more unlabeled patients, would buy",
        description="Forecast the width of auto's interval with more labels and with more unlabeled patients, and "
        "the labels needed for a target. Nothing is stored, and no Prefect server is used.",
    )
    parser.add_argument("study", metavar="STUDY", help="the study's YAML file")
    target = parser.add_mutually_exclusive_group()
    target.add_argument("--width", type=float, help="the wanted width of the whole interval, in the estimate's units")
    target.add_argument("--effect", type=float, help="the coefficient that the study should be able to detect")
    parser.add_argument("--power", type=float, help="the chance of detecting --effect (default: 0.8)")
    add_home_option(parser)
    add_cluster_options(parser)
    parser.add_argument("--direct", action="store_true", help="accepted as for run; plan always works this way")
    parser.add_argument("--json", action="store_true", help="print only the forecasts, as JSON")
    parser.set_defaults(handler=_plan)


def _check_target(args: argparse.Namespace) -> None:
    if args.width is not None and not 0 < args.width < math.inf:
        raise InputError("--width must be a number above 0.")
    if args.effect is not None and not 0 < abs(args.effect) < math.inf:
        raise InputError("--effect must be a number other than 0.")
    if args.power is not None and (args.effect is None or not 0.5 < args.power < 1):
        raise InputError("--power goes with --effect, and must lie between 0.5 and 1, for example 0.8.")


def _plan(args: argparse.Namespace) -> int:
    _check_target(args)
    from flows.pipeline import Pipeline
    from flows.runtime.stages import Stages
    from schemas.plan import Plan
    from schemas.study.loading import load_study
    from sslr.planning.widths import width_for_power
    from tasks.cluster import open_executor
    from tasks.environment import anchored
    from tasks.estimate.questions import questions_of
    from tasks.plan.forecast import forecast
    from tasks.plan.text import for_terminal
    from tasks.storage.warehouse import open_home

    study, home, stages = load_study(anchored(args.study)), open_home(args.home), Stages()
    power = None if args.effect is None else args.power or 0.8
    target = args.width if power is None else width_for_power(args.effect, power, study.level)
    executor = partial(open_executor, home, args.scheduler, args.workers, direct=True)
    with Pipeline(study, home, stages, executor) as pipeline:
        pipeline.run_through("moments")
        forecasts = [
            stages.run("forecast", forecast, question, study, pipeline.population, target)
            for question in questions_of(study, pipeline.dataset, pipeline.cohort)
        ]
    plan = Plan(study=study.name, level=study.level, effect=args.effect, power=power, forecasts=forecasts)
    print(plan.model_dump_json(indent=2) if args.json else f"\n{for_terminal(plan)}")
    return Exit.OK
