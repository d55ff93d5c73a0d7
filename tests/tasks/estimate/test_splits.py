"""When the splits stop, and that the workers have no say in it."""

import random

import numpy as np
import pytest

from schemas.study.estimation import AnalysisSettings, loosely_stopped
from schemas.study.loading import load_study
from sslr.inference.result import Estimate, median_of_splits
from tasks.estimate.jobs import Failure, SplitResult
from tasks.estimate.tally import Tally
from tests.harness.studies import run_direct, write_study

ESTIMATORS = ["auto", "ss-sr", "ss-dr", "dfa", "lasso"]


def kept(estimates, order=range(25), is_a_check=False, **settings):
    tally = Tally(AnalysisSettings(**settings), is_a_check)
    for split in order:
        tally.add(SplitResult("auto", split, estimates[split], 0.1))
    return tally.outcome


def draws(spread, seed):
    return [Estimate(value, 1.0) for value in np.random.default_rng(seed).normal(0, spread, 25)]


@pytest.mark.slow
@pytest.mark.parametrize(("spread", "most_splits"), [(0.01, 3), (0.05, 5), (0.1, 10), (0.2, 22), (0.25, 25)])
def test_another_seed_moves_a_stopped_estimate_by_under_a_tenth_of_its_standard_error(spread, most_splits):
    stopped = [kept(draws(spread, seed)) for seed in range(200)]
    assert np.sqrt(2) * np.std([median_of_splits(splits).value for splits in stopped]) < 0.1
    assert np.mean(list(map(len, stopped))) <= most_splits


@pytest.mark.parametrize(("spread", "most_splits"), [(0.2, 5), (0.5, 10), (1.0, 16)])
def test_another_seed_moves_a_check_by_under_half_its_standard_error(spread, most_splits):
    stopped = [median_of_splits(kept(draws(spread, seed), is_a_check=True)) for seed in range(200)]
    assert np.sqrt(2) * np.std([each.value / each.std_error for each in stopped]) < 0.5
    assert np.mean([len(kept(draws(spread, seed), is_a_check=True)) for seed in range(200)]) <= most_splits


@pytest.mark.parametrize("seed", range(5))
def test_the_order_of_arrival_and_a_failure_past_the_stop_change_nothing(seed):
    estimates = [*draws(0.1, seed)[:24], Failure("too late to count")]
    assert kept(estimates, random.Random(seed).sample(range(25), 25)) == kept(estimates) != estimates[-1]
    assert kept(estimates, repeats=25) == estimates[-1]


def test_only_estimators_that_give_no_answer_stop_loosely():
    estimators = ["ss-sr", "auto", "sr", "dr"]
    assert loosely_stopped(estimators, is_masked=False) == {"dr"}
    assert loosely_stopped(estimators[::-1], is_masked=False) == {"sr", "ss-sr"}
    assert loosely_stopped(estimators, is_masked=True) == set()


@pytest.mark.slow
def test_only_a_study_that_leaves_repeats_open_stops_early(tmp_path):
    def splits(name, estimators=ESTIMATORS, **settings):
        study = write_study(tmp_path, name, estimators=estimators, **settings)
        assert load_study(study).settings == load_study(study).model_validate(load_study(study).resolved()).settings
        return run_direct(study, tmp_path / "home").report

    early, stated, capped = splits("a", repeats=None), splits("b", repeats=7), splits("c", repeats=30, stop_early=True)
    counts = [[row["splits"] for row in report["results"]] for report in (early, stated, capped)]
    assert counts[1] == [7] * 5 and counts[0][:4] == counts[2][:4] and counts[0][0] < 10 and counts[0][1] < 25
    assert "Splits were added, up to 25" in early["methods"] and "Splits were added" not in stated["methods"]
    assert "whose splits stopped at half a standard error" in early["methods"]
    # The estimator that gives the answer is held to the strict rule, whichever it is, and so is `auto`.
    reordered = splits("d", ["ss-sr", "auto"], repeats=30, stop_early=True)
    assert [row["splits"] for row in reordered["results"]] == [30, counts[0][0]]
    assert reordered["labeled_only"][0]["splits"] == 30 and "stopped at half" not in reordered["methods"]
    # So are all under masking, where their results are the references.
    masked = splits("e", ["auto", "ss-sr", "dfa"], repeats=30, stop_early=True, masking={"keep": 0.9, "repetitions": 2})
    assert masked["masking"][1]["reference"] == reordered["results"][0]["estimate"]
    assert masked["results"][2]["splits"] < 30 and "stopped at half" not in masked["methods"]
