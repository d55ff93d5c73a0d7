"""Runs the real command line, but holds it at one point so that a test can strike exactly there.

pause_at.py "before|after module:function [in caller]" ARGUMENTS...
"""

import functools
import importlib
import inspect
import sys


def pause_at(when, target, caller=None):
    module, path = target.split(":")
    *owners, name = path.split(".")
    owner = functools.reduce(getattr, owners, importlib.import_module(module))
    original = getattr(owner, name)

    def pause():
        if caller is None or any(frame.function == caller for frame in inspect.stack(0)):
            setattr(owner, name, original)
            print("paused", file=sys.stderr, flush=True)
            sys.stdin.readline()

    def paused(*arguments, **options):
        if when == "before":
            pause()
        result = original(*arguments, **options)
        if when == "after":
            pause()
        return result

    setattr(owner, name, paused)


if __name__ == "__main__":
    from flows.cli import main

    pause_at(*sys.argv[1].replace(" in ", " ").split())
    sys.exit(main(sys.argv[2:]))
