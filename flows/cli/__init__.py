"""The command line."""

from flows.cli.entry import main

__all__ = ["main"]
