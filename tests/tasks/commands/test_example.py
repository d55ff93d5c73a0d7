import json

import numpy as np
import pytest

from benchmarks import scale_data
from flows.cli import main
from schemas.study.loading import load_study
from tasks.commands.example.extract import THETA, write_extract

DRAWS = 40


def test_the_extract_follows_from_its_seed(tmp_path):
    labs = [
        (write_extract(tmp_path / name, 300, 50, seed).parent / "labs.csv").read_bytes()
        for name, seed in (("a", 1), ("b", 1), ("c", 2))
    ]
    assert labs[0] == labs[1] != labs[2]


@pytest.mark.slow
def test_intervals_cover_the_true_coefficient_from_files_to_report(tmp_path, capsys):
    results = []
    for seed in range(DRAWS):
        study = write_extract(tmp_path / str(seed), patients=1000, labeled=300, seed=seed)
        study.write_text(study.read_text() + "estimators: [auto]\nrepeats: 1\n")
        assert main(["run", str(study), "--direct", "--json", "--home", str(tmp_path / "home")]) == 0
        results.append(json.loads(capsys.readouterr().out)["results"][0])
    errors = np.array([(result["estimate"] - THETA) / result["std_error"] for result in results])
    # Correct 95% intervals fail each of these for fewer than 1 in 200 choices of seeds.
    assert sum(result["ci_low"] <= THETA <= result["ci_high"] for result in results) >= 34
    assert abs(errors.mean()) < 3 / np.sqrt(DRAWS)
    assert 0.65 < errors.std() < 1.35


def test_the_extract_is_confounded(records):
    labeled = records.run(load_study(write_extract(records.folder, 3000, 3000))).table
    assert np.polyfit(labeled.bmi, labeled.label, 1)[0] > 1.5 * THETA


@pytest.mark.parametrize(
    ("write", "options"), [(scale_data.write_dense, {"controls": 20}), (scale_data.write_events, {"codes": 40})]
)
def test_the_scale_inputs_hold_their_planted_coefficient(records, write, options):
    study, theta = write(records.folder, rows=4000, labeled=3000, **options)
    labeled = records.run(load_study(study)).table.dropna()
    design = labeled.drop(columns="label").assign(constant=1)
    assert len(labeled) == 3000
    assert np.linalg.lstsq(design, labeled.label)[0][0] == pytest.approx(theta, abs=0.06)
