"""`sslr example`: write a synthetic extract and its study."""

import argparse
from pathlib import Path

from flows.cli.options import positive_integer


def register(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add `sslr example` and its options to the command line."""
    parser = subparsers.add_parser(
        "example",
        help="write a synthetic extract with a known answer",
        description="Write synthetic patients, diagnoses, drugs and laboratory values, and a study of them "
        "whose true coefficient is known. The folders `review`, `validation` and `follow-up` in it hold tables whose "
        "charts are yet to be reviewed.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="a new or empty folder")
    parser.add_argument("--patients", metavar="N", type=positive_integer, default=5000, help="default: %(default)s")
    parser.add_argument(
        "--labeled", metavar="N", type=positive_integer, help="patients with an outcome (default: a tenth)"
    )
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    parser.set_defaults(handler=example)


def example(args: argparse.Namespace) -> int:
    """Write the extract and the tables for trial reviews into an empty folder, and print their true coefficients."""
    from sslr.errors import InputError
    from tasks.commands.example.extract import THETA, write_extract
    from tasks.commands.example.review import RISK_DIFFERENCE, write_follow_up, write_review, write_validation

    if args.folder.exists() and (not args.folder.is_dir() or any(args.folder.iterdir())):
        raise InputError(f"{args.folder} is not an empty folder. Choose a new one.")
    study = write_extract(args.folder, args.patients, args.labeled or args.patients // 10, args.seed)
    print(f"Wrote {study}. The true coefficient is {THETA}. Next: sslr run {study}")
    write_review(args.folder / "review", args.seed)
    print(f"Wrote {args.folder / 'review'} too, to try a chart review on. Its risk difference is {RISK_DIFFERENCE}.")
    write_validation(args.folder / "validation", args.seed)
    print(f"Wrote {args.folder / 'validation'}, whose charts give the exposure. Its risk difference is the same.")
    write_follow_up(args.folder / "follow-up", args.seed)
    print(f"Wrote {args.folder / 'follow-up'}, whose outcome is timed. Its risk difference at one year is the same.")
    return 0
