import numpy as np
import pandas as pd
import pytest

import sslr as library
from tests.harness.studies import sslr, write_study

pytestmark = pytest.mark.slow


def draw(seed, labeled, rows=900):
    """A dense outcome model, so that more labels buy more than 1/√n."""
    rng = np.random.default_rng(seed)
    w = rng.standard_normal((rows, 150))
    z = w[:, :5].sum(axis=1) / 2 + rng.standard_normal(rows)
    y = 0.4 * z + w.sum(axis=1) / 12 + 0.5 * rng.standard_normal(rows)
    return np.where(np.arange(rows) < labeled, y, np.nan), z, w


def actual_width(labeled, rows=900):
    return np.mean([np.ptp(library.fit(*draw(100 + seed, labeled, rows)).conf_int()) for seed in range(12)])


def plan(folder, seed, *options):
    y, z, w = draw(seed, 150)
    study = write_study(folder, table=pd.DataFrame(w).add_prefix("w").assign(score=y, dose=z), id=None)
    return sslr("plan", study, "--home", folder / "home", *options)


def test_forecasts_are_within_a_fifth_of_what_more_data_gives(tmp_path):
    forecasts = [plan(tmp_path, seed, "--width", 0.12, "--json").report["forecasts"][0] for seed in range(3)]
    needed = round(np.mean([forecast["labels_needed"] for forecast in forecasts]))
    assert actual_width(needed) == pytest.approx(0.12, rel=0.2)
    tenfold = np.mean([forecast["more_unlabeled"][1]["width"] for forecast in forecasts])
    assert tenfold == pytest.approx(actual_width(150, 9000), rel=0.2)


def test_power_becomes_a_width_by_the_usual_formula(tmp_path):
    [forecast] = plan(tmp_path, 0, "--effect", -0.1, "--power", 0.9, "--json").report["forecasts"]
    assert forecast["target_width"] == pytest.approx(2 * 1.959964 * 0.1 / (1.959964 + 1.281552))
    assert forecast["more_labels_needed"] == forecast["labels_needed"] - 150 > 0


def test_targets_that_are_met_or_out_of_reach_are_named(tmp_path):
    assert "already enough" in plan(tmp_path, 0, "--width", 5).stdout
    assert "needs new patients" in plan(tmp_path, 0, "--width", 0.01).stdout


@pytest.mark.parametrize("options", [["--width", 0], ["--effect", 0], ["--power", 0.9], ["--effect", 1, "--power", 80]])
def test_bad_targets_are_bad_input(tmp_path, options):
    assert sslr("plan", "any.yaml", "--home", tmp_path, *options).stderr.startswith(f"error: {options[-2]}")
