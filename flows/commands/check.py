"""`sslr check`: read and validate a study's records without estimating anything."""

import argparse

from flows.options import add_home_option


def register(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = subparsers.add_parser(
        "check",
        help="report every problem in a study's records",
        description="Read the records of a study and report all problems at once, without patient values. "
        "If there are none, show the cohort, what was left out, and any warnings.",
    )
    parser.add_argument("study", metavar="STUDY", help="the study file")
    add_home_option(parser)
    parser.set_defaults(handler=check)


def check(args: argparse.Namespace) -> int:
    from schemas.study import load_study
    from tasks.data.stages import Workspace, prepare
    from tasks.data.summary import summarise
    from tasks.warehouse import open_home

    study = load_study(args.study)
    with Workspace(open_home(args.home).folder("cache", "data"), study.storage) as workspace:
        print(summarise(study.name, prepare(study, workspace)))
    return 0
