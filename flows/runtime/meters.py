"""Shows how far a stage is: as a bar on a terminal, and as lines in a log."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from tasks.progress import Progress

SECONDS_BETWEEN_LINES = 5
SECONDS_WITHOUT_A_LINE = 60
# Marks a line that the terminal's bar shows already.
ON_BAR = "on_bar"

log = logging.getLogger("sslr")


def time_left(started: float, share: float) -> str:
    """Say how long the rest will take, at the pace at which `share` was done since `started`."""
    seconds = (time.monotonic() - started) * (1 / share - 1)
    if seconds < 90:
        return f"about {seconds:.0f} s left"
    if seconds < 5400:
        return f"about {seconds / 60:.0f} min left"
    return f"about {seconds / 3600:.1f} h left"


def has_bar() -> bool:
    """Tell whether progress is drawn as a bar: on a terminal, unless the log is silenced."""
    return sys.stderr.isatty() and log.isEnabledFor(logging.INFO)


@contextmanager
def lines(started: float) -> Iterator[Progress]:
    """Yield a meter that logs about one line for each tenth of the work, and none for a short stage."""
    last_share, last_time = 0.0, started

    def show(share: float) -> None:
        nonlocal last_share, last_time
        wait = SECONDS_BETWEEN_LINES if share >= last_share + 0.1 else SECONDS_WITHOUT_A_LINE
        if 0 < share < 1 and time.monotonic() - last_time >= wait:
            log.info("  %d%% done, %s", 100 * share, time_left(started, share), extra={ON_BAR: has_bar()})
            last_share, last_time = share, time.monotonic()

    yield show


@contextmanager
def bar(started: float) -> Iterator[Progress]:
    """Yield a meter that draws a bar on standard error, and erase the bar afterwards."""
    from tqdm import tqdm

    # The size is fixed, since a terminal that does not tell its own would get no bar.
    layout = "  {percentage:3.0f}% |{bar:30}| {desc}"
    with tqdm(total=1, file=sys.stderr, leave=False, bar_format=layout, ncols=70, nrows=2) as shown:

        def show(share: float) -> None:
            shown.n = share
            shown.set_description_str(time_left(started, share) if share else "")

        yield show
