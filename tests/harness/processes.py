"""Real processes: started, watched, and always stopped."""

import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from tests.harness.studies import Finished

BIN = Path(sys.executable).parent
ROOT = Path(__file__).parents[2]
HARNESS = Path(__file__).parent
# Only a hung test waits this long.
PATIENCE = 300


def eventually(condition, describe=lambda: ""):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Waited in vain. {describe()}"
        time.sleep(0.1)
    return value


def free_port():
    """Below the range that the system hands out, so that nothing else takes it before it is used."""
    while True:
        with suppress(OSError), socket.create_server(("127.0.0.1", 15000 + secrets.randbelow(15000))) as listener:
            return listener.getsockname()[1]


class Process:
    """A command in its own process group, as a shell would start it."""

    def __init__(self, *command, env=None, cwd=None):
        self._folder = tempfile.TemporaryDirectory()
        self._output = [Path(self._folder.name, name) for name in ("stdout", "stderr")]
        with self._output[0].open("wb") as stdout, self._output[1].open("wb") as stderr:
            self.popen = subprocess.Popen(
                [str(part) for part in command],
                env=os.environ | {k: str(v) for k, v in (env or {}).items()},
                cwd=cwd,
                stdin=subprocess.PIPE,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        self._leader, self._seen = psutil.Process(self.popen.pid), set()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        while family := self.family():
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        self.popen.communicate()
        self._folder.cleanup()

    @property
    def output(self):
        return "".join(file.read_text() for file in self._output)

    def family(self):
        """The command and all that it started, as far as they still run. Orphans are remembered."""
        if self.popen.poll() is None:
            with suppress(psutil.NoSuchProcess):
                self._seen |= {self._leader, *self._leader.children(recursive=True)}
        running = []
        for process in self._seen:
            with suppress(psutil.NoSuchProcess):
                if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                    running.append(process)
        return running

    def kill(self):
        """SIGKILL for the command alone, and none of its children."""
        # Stopped first, so that it starts nothing that `family` misses.
        self.popen.send_signal(signal.SIGSTOP)
        self.family()
        self.popen.kill()

    def listening(self):
        addresses = []
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                addresses += [item.laddr for item in process.net_connections() if item.status == psutil.CONN_LISTEN]
        return addresses

    def _has_ended(self):
        self.family()
        return self.popen.poll() is not None

    def wait_for(self, text):
        eventually(lambda: self._has_ended() or text in self.output, lambda: self.output)
        assert text in self.output, self.output

    def resume(self):
        self.popen.stdin.write(b"\n")
        self.popen.stdin.flush()

    def press_ctrl_c(self):
        self.family()
        os.killpg(self.popen.pid, signal.SIGINT)

    def finish(self):
        eventually(self._has_ended, lambda: self.output)
        return Finished(self.popen.returncode, *(file.read_text() for file in self._output))

    def assert_nothing_left(self):
        eventually(lambda: not self.family(), lambda: [process.cmdline() for process in self.family()])


def run(*command, **options):
    with Process(*command, **options) as process:
        return process.finish()


def pausing_sslr(point, *arguments, **options):
    """`sslr`, which prints "paused" at `point` and waits for `resume`. See pause_at.py."""
    return Process(sys.executable, "-P", HARNESS / "pause_at.py", point, *arguments, **options)
