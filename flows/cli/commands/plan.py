"""`sslr plan`: how many more charts must be reviewed."""

import argparse
import math
from functools import partial
from typing import Any

from flows.cli.options import add_cluster_options, add_home_option
from flows.cli.status import Exit
from sslr.errors import InputError


def register(subparsers: Any) -> None:
    """Add `sslr plan` to the command line."""
    parser = subparsers.add_parser(
        "plan",
        help="forecast how many charts to review, before the first or after some",
        description="Forecast the width of auto's interval with more labels and with more unlabeled patients, and "
        "the labels needed for a target. With no labels yet, forecast it from the surrogate or from what you assume. "
        "Nothing is stored, and no Prefect server is used.",
    )
    parser.add_argument("study", metavar="STUDY", help="the study's YAML file")
    target = parser.add_mutually_exclusive_group()
    target.add_argument(
        "--width",
        type=float,
        help="the wanted width of the whole interval, in the estimate's units (default: `target_width`)",
    )
    target.add_argument("--effect", type=float, help="the coefficient that the study should be able to detect")
    parser.add_argument("--power", type=float, help="the chance of detecting --effect (default: 0.8)")
    assumed = parser.add_argument_group(
        "what to assume in place of labels (default: that the outcome is like its surrogate)",
        "If everyone has the outcome, these describe the reviewed exposure.",
    )
    spread = assumed.add_mutually_exclusive_group()
    spread.add_argument("--prevalence", type=float, help="the share of patients with a yes-or-no outcome")
    spread.add_argument("--sd", type=float, help="the standard deviation of any other outcome")
    assumed.add_argument("--sensitivity", type=float, help="of a yes-or-no surrogate (default: 0.8)")
    assumed.add_argument("--specificity", type=float, help="of the same (default: what makes 0.8 of its flags true)")
    assumed.add_argument("--correlation", type=float, help="of any other surrogate with the outcome (default: 0.8)")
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
    for name in ("prevalence", "sensitivity", "specificity", "correlation"):
        share = getattr(args, name)
        if share is not None and not (0 < share < 1 or (share, name) == (0, "correlation")):
            raise InputError(f"--{name} must lie between 0 and 1, for example 0.8.")
    if args.sd is not None and not 0 < args.sd < math.inf:
        raise InputError("--sd must be a number above 0.")
    if (args.sensitivity, args.specificity) != (None, None) and (args.sd, args.correlation) != (None, None):
        raise InputError("--sensitivity and --specificity are for a yes-or-no outcome, and go with --prevalence only.")


def _plan(args: argparse.Namespace) -> int:
    _check_target(args)
    from flows.pipeline import Pipeline
    from flows.runtime.stages import Stages
    from schemas.plan import Plan
    from schemas.study.loading import load_study
    from sslr.planning.assumed import Assumptions
    from sslr.planning.widths import width_for_power
    from tasks.cluster import open_executor
    from tasks.commands.plan.first_forecast import first_forecasts, has_labels_to_learn_from
    from tasks.commands.plan.forecast import forecast
    from tasks.commands.plan.text import for_terminal
    from tasks.environment import anchored
    from tasks.estimate.questions import questions_of, require_labels
    from tasks.storage.outcome_data import to_review
    from tasks.storage.warehouse import open_home

    study, home, stages = load_study(anchored(args.study)), open_home(args.home), Stages()
    power, target = None, args.width or study.target_width
    if args.effect is not None:
        power = args.power or 0.8
        target = width_for_power(args.effect, power, study.level)
    executor = partial(open_executor, home, args.scheduler, args.workers, direct=True)
    with Pipeline(study, home, stages, executor) as pipeline:
        outcomes = to_review(pipeline.run_through("moments").outcomes)
        forecasts, first = [], []
        assumed = Assumptions(args.prevalence, args.sd, args.sensitivity, args.specificity, args.correlation)
        if all(map(has_labels_to_learn_from, outcomes)) and assumed == Assumptions():
            for outcome in outcomes:
                require_labels(outcome.dataset, outcome.cohort)
                forecasts += [
                    stages.run("forecast", forecast, question, study, outcome.population, target)
                    for question in questions_of(study, outcome.dataset, outcome.cohort)
                ]
        else:
            outcomes = to_review(pipeline.with_separate_subgroups())
            first = stages.run("forecast", first_forecasts, study, outcomes, assumed, target)
    plan = Plan(
        study=study.name, level=study.level, effect=args.effect, power=power, forecasts=forecasts, first_forecasts=first
    )
    print(plan.model_dump_json(indent=2) if args.json else f"\n{for_terminal(plan)}")
    return Exit.OK
