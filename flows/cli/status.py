"""The exit statuses of every command."""

from enum import IntEnum


class Exit(IntEnum):
    OK = 0
    FAILED = 1
    BAD_INPUT = 2
    ESTIMATOR_FAILED = 3
    INTERRUPTED = 130
