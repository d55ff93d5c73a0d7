"""`sslr init`: draft a study from a table."""

import argparse
import sys
from pathlib import Path

from flows.cli.options import add_home_option


def register(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = subparsers.add_parser(
        "init",
        help="draft a study file from a table",
        description="Look through a table with one row for each patient, and print a commented study for it.",
    )
    parser.add_argument("file", metavar="FILE", help="the table")
    parser.add_argument("--outcome", metavar="COLUMN", required=True, help="empty for unlabeled patients")
    parser.add_argument("--exposure", metavar="COLUMN", required=True, nargs="+", action="extend", help="one or more")
    parser.add_argument(
        "--surrogate",
        help="rough stand-ins for the outcome, known for all patients",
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
    parser.add_argument("--table", help="the table of a DuckDB file")
    parser.add_argument("-o", "--output", metavar="STUDY", type=Path, help="write to this new file instead")
    add_home_option(parser)
    parser.set_defaults(handler=init)


def init(args: argparse.Namespace) -> int:
    from schemas.study.sources import Source
    from sslr.errors import InputError
    from tasks.draft.study import Draft, Roles
    from tasks.report.text import plain
    from tasks.storage.cache import Cache
    from tasks.storage.warehouse import open_home

    if args.output and args.output.exists():
        raise InputError(f"{args.output} exists already. Choose another name, or remove it.")
    if not args.file.strip() or "://" in args.file:
        raise InputError("FILE must be the path of a local or mounted table.")
    source = Source(path=args.file, sheet=args.sheet or None, table=args.table or None)
    with Cache(open_home(args.home).folder("cache", "data")) as cache:
        roles = Roles(args.outcome, args.exposure, args.id, args.surrogate or [], args.strata or [])
        draft = Draft(source, roles, cache.scratch())
    text = draft.text(args.output)
    for suggestion in draft.suggestions if args.output else []:
        print(plain(suggestion), file=sys.stderr)
    if args.output:
        args.output.write_text(text, encoding="utf-8")
        print(f"Wrote {args.output}. Read it through, then run: sslr check {args.output}", file=sys.stderr)
    else:
        print(text, end="")
    return 0
