import numpy as np
import pytest
import yaml
from sslr.data.censoring import chance_of_staying
from statsmodels.duration.survfunc import SurvfuncRight

from benchmarks.follow_up import write_study
from schemas.study.loading import load_study
from tests.harness.studies import run_direct, sslr


def test_weighted_events_give_the_risk_of_kaplan_and_meier():
    random = np.random.default_rng(0)
    event, left = random.integers(1, 60, 500), random.integers(0, 90, 500)
    settled = np.minimum(event, 30)
    is_known = left >= settled
    weights = is_known / chance_of_staying(np.minimum(settled, left), ~is_known)
    curve = SurvfuncRight(np.minimum(settled, left), is_known & (event <= 30))
    np.testing.assert_allclose([weights.mean(), (weights * (event <= 30)).mean()], [1, 1 - curve.surv_prob[-1]])


def test_patients_who_left_are_not_event_free(records):
    path, people = write_study(records.folder, 0, "The exposed leave sooner", rows=20_000)
    expected = np.where(people.left >= np.minimum(people.day, 365), people.day <= 365, np.nan)
    np.testing.assert_array_equal(records.run(load_study(path)).of(people.id).label, expected)
    report = run_direct(path, records.folder / "home").report
    assert f"{np.isnan(expected).sum()} patients left before 'bleed' was known" in report["warnings"][0]
    row, risks = report["results"][0], {group["group"]: group["adjusted"] for group in report["groups"]}
    assert abs(row["estimate"] - 0.1) < 3 * row["std_error"] and abs(risks["exposed"] - 0.31) < 0.02
    assert "Kaplan-Meier" in report["methods"]


def test_a_window_that_nobody_was_followed_through(records):
    study = yaml.safe_load(write_study(records.folder, 0, "Alike for all", rows=300)[0].read_text())
    study["derived"]["bleed"]["days"] = [1, 9_000]
    assert "followed through the window" in records.refusal(**study)


@pytest.mark.parametrize("command", ["plan", "sample", "simulate"])
def test_commands_about_more_charts_refuse_an_outcome_from_follow_up(tmp_path, command):
    study, queue = write_study(tmp_path, 0, "Alike for all", rows=400)[0], tmp_path / "charts.csv"
    options = {"plan": [], "sample": ["--charts", 20, "-o", queue], "simulate": ["--direct"]}[command]
    finished = sslr(command, study, "--home", tmp_path / "home", *options)
    assert finished.status == 2 and f"`sslr {command}` cannot use an outcome with `follow_up`" in finished.stderr
    assert not queue.exists()
