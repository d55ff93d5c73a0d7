"""Which worker gets which task. A scripted cluster makes the order repeatable; test_remote.py has a real one."""

from contextlib import nullcontext
from threading import current_thread, main_thread

import pytest

from flows.pipeline import Pipeline
from flows.runtime.stages import Stages
from schemas.study.loading import load_study
from tasks.cluster import threads
from tasks.cluster.executor import InProcess
from tasks.estimate import fan_out
from tasks.storage.warehouse import open_home
from tests.harness.studies import write_study


class Scripted(InProcess):
    def __init__(self, slots, later=None):
        self.slots, self.later, self.splits, self.ended = slots, later or slots, [], []

    def submit(self, function, *arguments, worker=""):
        if function is fan_out.run_splits:
            assert worker in self.slots
            self.splits += [(worker, split) for split in arguments[2] if "ss-sr" in arguments[1]]
            if len(self.splits) >= 3:
                self.slots = self.later
        self.ended.append(function(*arguments))
        return self.ended[-1]

    def first_done(self, handles):
        return next(at for result in self.ended for at, handle in enumerate(handles) if handle is result)


@pytest.fixture
def estimate_on(tmp_path, monkeypatch):
    monkeypatch.setattr(fan_out, "SECONDS_PER_TASK", 0)
    study = load_study(write_study(tmp_path, estimators=["ss-sr"], repeats=20))

    def estimate(executor):
        with Pipeline(study, open_home(tmp_path / "home"), Stages(), lambda: nullcontext(executor), True) as pipeline:
            return pipeline.run_through("report").report.results[0].estimate

    return estimate


@pytest.mark.slow
@pytest.mark.parametrize(("seconds_a_cell", "workers"), [(0, 4), (1, 1)])
def test_idle_workers_share_a_job_only_if_that_is_worth_the_sending(estimate_on, monkeypatch, seconds_a_cell, workers):
    monkeypatch.setattr(fan_out, "SECONDS_TO_SEND_A_CELL", seconds_a_cell)
    assert estimate_on(cluster := Scripted(list("abcd"))) == estimate_on(InProcess())
    assert len({worker for worker, _ in cluster.splits}) == workers
    assert sorted(split for _, split in cluster.splits) == list(range(20))


def test_a_job_whose_worker_is_gone_moves_whatever_the_sending_costs(estimate_on, monkeypatch):
    monkeypatch.setattr(fan_out, "SECONDS_TO_SEND_A_CELL", 1)
    assert estimate_on(cluster := Scripted(["a"], later=["b"])) == estimate_on(InProcess())
    assert [worker for worker, _ in cluster.splits] == ["a"] * 3 + ["b"] * 17


def test_jobs_on_two_threads_of_one_process_give_the_same_numbers(estimate_on, monkeypatch):
    expected, seen, run_splits = estimate_on(InProcess()), set(), fan_out.run_splits
    monkeypatch.setattr(threads, "FEWEST_COLUMNS", 1)
    monkeypatch.setattr(threads, "_cores", lambda: 2)
    monkeypatch.setattr(fan_out, "run_splits", lambda *given: seen.add(current_thread()) or run_splits(*given))
    assert estimate_on(InProcess()) == expected
    assert seen and main_thread() not in seen
