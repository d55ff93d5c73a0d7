"""Real processes: started, watched, and always stopped."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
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
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Process:
    """A command in its own process group, as a shell would start it."""

    def __init__(self, *command, env=None, cwd=None):
        # Every descendant inherits the tag, so orphans can be found too.
        self._tag = uuid.uuid4().hex
        self._folder = tempfile.TemporaryDirectory()
        self._output = [Path(self._folder.name, name) for name in ("stdout", "stderr")]
        with self._output[0].open("wb") as stdout, self._output[1].open("wb") as stderr:
            self.popen = subprocess.Popen(
                [str(part) for part in command],
                env=os.environ | {"TEST_PROCESS_TAG": self._tag} | {k: str(v) for k, v in (env or {}).items()},
                cwd=cwd,
                stdin=subprocess.PIPE,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        while family := self.family():
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        self.popen.kill()
        self.popen.communicate()
        self._folder.cleanup()

    @property
    def output(self):
        return "".join(file.read_text() for file in self._output)

    def family(self):
        """The command and all that it started, as far as they still run."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                # Only what started after this test run can be ours.
                if process.create_time() >= psutil.Process().create_time() and self._owns(process):
                    found.append(process)
        return found

    def _owns(self, process):
        return process.environ().get("TEST_PROCESS_TAG") == self._tag and process.status() != psutil.STATUS_ZOMBIE

    def listening(self):
        addresses = []
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                addresses += [item.laddr for item in process.net_connections() if item.status == psutil.CONN_LISTEN]
        return addresses

    def wait_for(self, text):
        eventually(lambda: text in self.output or self.popen.poll() is not None, lambda: self.output)
        assert text in self.output, self.output

    def resume(self):
        self.popen.stdin.write(b"\n")
        self.popen.stdin.flush()

    def press_ctrl_c(self):
        os.killpg(self.popen.pid, signal.SIGINT)

    def finish(self):
        eventually(lambda: self.popen.poll() is not None, lambda: self.output)
        return Finished(self.popen.returncode, *(file.read_text() for file in self._output))

    def assert_nothing_left(self):
        eventually(lambda: not self.family(), lambda: [process.cmdline() for process in self.family()])


def run(*command, **options):
    with Process(*command, **options) as process:
        return process.finish()


def pausing_sslr(point, *arguments, **options):
    """`sslr`, which prints "paused" at `point` and waits for `resume`. See pause_at.py."""
    return Process(sys.executable, "-P", HARNESS / "pause_at.py", point, *arguments, **options)
