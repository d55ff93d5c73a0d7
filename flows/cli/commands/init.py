"""`sslr init`: draft a study from a table."""

import argparse
import math
import sys
from pathlib import Path

from flows.cli.options import add_home_option


def register(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add `sslr init` and its options to the command line."""
    parser = subparsers.add_parser(
        "init",
        help="draft a study file from a table",
        description="Look through a table with one row for each patient, an OMOP database or a MEDS dataset, and print "
        "a commented study for it. For OMOP and MEDS, the outcome and the exposures may be codes.",
    )
    parser.add_argument("file", metavar="FILE", help="the table or dataset, or the SQLAlchemy URL of a database")
    parser.add_argument("--outcome", metavar="COLUMN", default="", help="empty for unlabeled patients")
    parser.add_argument("--time", metavar="COLUMN", help="of a 0/1 outcome (default: a column that looks like it)")
    parser.add_argument("--horizon", type=float, help="in the unit of --time (default: one that most patients reach)")
    parser.add_argument("--exposure", metavar="COLUMN", default=[], nargs="+", action="extend", help="one or more")
    parser.add_argument(
        "--surrogate",
        help="rough stand-ins for the outcome, known for all patients; for a reviewed variable, VARIABLE=COLUMN",
        metavar="COLUMN",
        nargs="+",
        action="extend",
    )
    parser.add_argument(
        "--reviewed",
        help="exposures and controls that only the charts give (default: those that the table shows to be so)",
        metavar="COLUMN",
        nargs="+",
        action="extend",
    )
    parser.add_argument(
        "--strata",
        help="the columns within whose values charts were drawn at random",
        metavar="COLUMN",
        nargs="+",
        action="extend",
    )
    parser.add_argument("--id", metavar="COLUMN", help="default: a column that looks like one")
    parser.add_argument("--sheet", help="the sheet of an Excel workbook")
    parser.add_argument("--table", help="the table of a DuckDB file or a database")
    parser.add_argument("--password-env", metavar="VARIABLE", help="the environment variable with its password")
    parser.add_argument("-o", "--output", metavar="STUDY", type=Path, help="write to this new file instead")
    add_home_option(parser)
    parser.set_defaults(handler=init)


def init(args: argparse.Namespace) -> int:
    """Draft a study for a table, an OMOP database or a MEDS dataset, and print it or write it to a new file."""
    from schemas.study.loading import source_from
    from sslr.errors import InputError
    from tasks.commands.draft.standard import StandardDraft, standard_of
    from tasks.commands.draft.study import Draft
    from tasks.commands.draft.text import NamedColumns
    from tasks.report.text import plain
    from tasks.storage.cache import Cache
    from tasks.storage.warehouse import open_home

    if args.output and args.output.exists():
        raise InputError(f"{args.output} exists already. Choose another name, or remove it.")
    if args.horizon is not None and not 0 < args.horizon < math.inf:
        raise InputError("--horizon must be a number above 0.")
    source = source_from(args.file, sheet=args.sheet, table=args.table, password_env=args.password_env)
    of_outcome, of_reviewed = _surrogates_by_variable(args.surrogate or [], [*args.exposure, *(args.reviewed or [])])
    roles = NamedColumns(
        outcome=args.outcome,
        exposures=args.exposure,
        id=args.id,
        surrogates=of_outcome,
        strata=args.strata or [],
        reviewed=list(dict.fromkeys([*(args.reviewed or []), *of_reviewed])),
        surrogates_of_reviewed=of_reviewed,
        time=args.time,
        horizon=args.horizon,
    )
    with Cache(open_home(args.home).folder("cache", "data")) as cache:
        draft: Draft | StandardDraft
        if standard := standard_of(source):
            if roles.reviewed:
                raise InputError("For OMOP and MEDS, draft without reviewed variables, and then add `reviewed`.")
            if roles.time or roles.horizon:
                raise InputError("For OMOP and MEDS, leave out --time and --horizon, and set `days` in the draft.")
            draft = StandardDraft(source, *standard, roles, cache)
        elif args.outcome and args.exposure:
            draft = Draft(source, roles, cache)
        else:
            raise InputError("For a table, --outcome and --exposure are required.")
    text = draft.text(args.output)
    if args.output:
        for suggestion in draft.suggestions:
            print(plain(suggestion), file=sys.stderr)
        args.output.write_text(text, encoding="utf-8")
        print(f"Wrote {args.output}. Read it through, then run: sslr check {args.output}", file=sys.stderr)
    else:
        print(text, end="")
    return 0


def _surrogates_by_variable(given: list[str], variables: list[str]) -> tuple[list[str], dict[str, list[str]]]:
    """Separate the outcome's surrogates from those written as VARIABLE=COLUMN for one of these variables."""
    of_outcome: list[str] = []
    of_reviewed: dict[str, list[str]] = {}
    for text in given:
        variable, _, column = text.partition("=")
        if column and variable in variables:
            of_reviewed.setdefault(variable, []).append(column)
        else:
            of_outcome.append(text)
    return of_outcome, of_reviewed
