import logging
import os
import pty
import re
import sys

import pytest

from flows.runtime import meters
from flows.runtime.stages import Stages
from tasks.cluster import compiling
from tests.harness.studies import run_direct, write_study


@pytest.fixture
def talkative(monkeypatch):
    monkeypatch.setattr(meters, "SECONDS_BETWEEN_LINES", 0)


def test_a_log_gets_a_plain_line_for_each_tenth_and_never_goes_back(talkative, caplog):
    stages = Stages()
    with caplog.at_level(logging.INFO, "sslr"):
        stages.run("estimate", lambda: [stages.progress(share) for share in (0, 0.25, 0.3, 0.1, 0.5, 1)])
    assert caplog.messages == ["Stage: estimate", "  25% done, about 0 s left", "  50% done, about 0 s left"]


def test_a_terminal_gets_a_bar_in_place_of_the_lines(talkative, tmp_path, monkeypatch):
    from flows.cli import main

    study = write_study(tmp_path, repeats=4)
    assert "|" not in (piped := run_direct(study, tmp_path / "piped").stderr) and "% done, about" in piped
    reader, writer = pty.openpty()
    with open(writer, "w") as terminal, monkeypatch.context() as patched:
        patched.setattr(sys, "stderr", terminal)
        main(["run", str(study), "--home", str(tmp_path / "home"), "--direct", "--json"])
        terminal.flush()
        shown = os.read(reader, 100_000).decode()
    os.close(reader)
    assert re.search(r"\d+% \|.{30}\| about \d+ s left", shown) and "% done" not in shown


def test_compiling_is_announced_and_done_once(tmp_path, monkeypatch, caplog):
    calls = []
    monkeypatch.setattr(compiling, "compiled_folder", lambda: tmp_path)
    monkeypatch.setattr(compiling, "solve_dantzig", lambda *program: calls.append(program))
    with caplog.at_level(logging.INFO, "sslr"):
        for _ in range(2):
            compiling.compile_solvers(announce=True)
    assert caplog.messages == [compiling.COMPILING] and len(calls) == 1
