"""The `sslr` command: finds the subcommands, and turns failures into a message and an exit status."""

import argparse
import importlib
import logging
import os
import pkgutil
import signal
import sys
from collections.abc import Sequence
from enum import IntEnum

from flows import commands
from sslr.errors import InputError
from tasks.failures import RunError, explained


class Exit(IntEnum):
    OK = 0
    FAILED = 1
    BAD_INPUT = 2
    ESTIMATOR_FAILED = 3
    INTERRUPTED = 130


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sslr",
        description="One regression coefficient with a trustworthy interval, "
        "from few labels and many health records.",
    )
    parser.add_argument("--version", action="store_true", dest="show_version", help="print the version")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = build_parser()
    args = parser.parse_args(argv)
    if args.show_version:
        from importlib.metadata import version

        print(f"sslr {version('sslr')}")
        return Exit.OK
    if not hasattr(args, "handler"):
        parser.print_help(sys.stderr)
        return Exit.BAD_INPUT

    log = logging.getLogger("sslr")
    progress = logging.StreamHandler(sys.stderr)
    log.addHandler(progress)
    log.setLevel(logging.INFO)
    log.propagate = False
    # A job scheduler stops a run with SIGTERM, which deserves the same clean-up as Ctrl-C.
    on_terminate = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return explained(_handle, args)
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        return Exit.BAD_INPUT if isinstance(error, InputError) else Exit.FAILED
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return Exit.INTERRUPTED
    finally:
        signal.signal(signal.SIGTERM, on_terminate)
        log.removeHandler(progress)


def _handle(args: argparse.Namespace) -> int:
    try:
        status = args.handler(args)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has gone. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.FAILED
    return int(status)
