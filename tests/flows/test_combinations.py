"""Features must combine: each combination recovers a planted answer, or is refused by name."""

import itertools
from typing import get_args

import numpy as np
import pandas as pd
import pytest
import yaml

from schemas.study.sampling import DesignKind
from tests.harness.studies import run_direct, sslr

PATIENTS, CHARTS, THETA = 6_000, 900, 0.25
START = np.datetime64("2020-01-01")
FEATURES = {
    "design": get_args(DesignKind),
    "outcome": ("amount", "event", "follow-up"),
    "surrogate": (False, True),
    "clusters": (False, True),
    "subgroups": (False, True),
}
COMBINATIONS = [dict(zip(FEATURES, values, strict=True)) for values in itertools.product(*FEATURES.values())]


def records_for(case, random):
    """Ignoring the confounder, the unequal chances or the leaving would each move the answer by a tenth or more."""
    site = random.integers(0, 300, PATIENTS)
    w = random.uniform(-1, 1, PATIENTS)
    z = 1 * (random.random(PATIENTS) < 0.5 + 0.4 * w)
    mean = 0.35 + THETA * z + 0.25 * w + random.uniform(-0.1, 0.1, 300)[site] * case["clusters"]
    y = (
        mean + random.normal(0, 0.4, PATIENTS)
        if case["outcome"] == "amount"
        else 1.0 * (random.random(PATIENTS) < mean)
    )
    flag = 1 * (y + random.normal(0, 0.25, PATIENTS) > 0.5)
    chance = np.where((flag == 1) & (z == 0), 0.4, 0.1)
    table = {"id": np.arange(PATIENTS), "w": w, "z": z, "flag": flag, "chance": chance, "site": site}
    return pd.DataFrame(table | {"arm": random.choice(["a", "b"], PATIENTS)}), y


def follow(table, y, folder, random):
    day = random.integers(1, 366, PATIENTS)
    left = random.exponential(np.where(table.z == 1, 400, 2_000)).astype(int)
    events = pd.DataFrame({"id": table.id, "date": START + day, "code": "bleed"})
    events[(y == 1) & (day <= left)].to_parquet(folder / "events.parquet")
    table["last_seen"] = START + left
    bleed = {"events": "dx", "codes": "bleed", "take": "presence", "days": [1, 365], "follow_up": "last_seen"}
    return {"index_date": str(START), "derived": {"y": bleed}}


def write_case(case, folder):
    random = np.random.default_rng(COMBINATIONS.index(case))
    table, y = records_for(case, random)
    sampling = {"strata": {"strata": ["flag", "z"]}, "probability": {"probability": "chance"}}
    study = {"tables": {"patients": "patients.parquet"}, "id": "id", "outcome": "y", "exposure": "z", "controls": ["w"]}
    study |= {"sampling": sampling.get(case["design"], case["design"]), "estimators": ["auto"], "repeats": 1}
    for feature, keys in {
        "surrogate": {"surrogates": "flag"},
        "clusters": {"cluster": "site"},
        "subgroups": {"subgroups": "arm"},
    }.items():
        if case[feature]:
            study |= keys
    if case["outcome"] == "follow-up":
        study |= follow(table, y, folder, random)
        study["tables"]["events"] = {"dx": {"path": "events.parquet", "features": []}}
    elif case["design"] == "queue":
        study["tables"]["labels"] = "charts.csv"
    else:
        chance = CHARTS / PATIENTS if case["design"] == "random" else table.chance
        table["y"] = np.where(random.random(PATIENTS) < chance, y, np.nan)
    table.to_parquet(folder / "patients.parquet")
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    return folder / "study.yaml", y


def review_a_queue(study, y, home):
    path = study.with_name("charts.csv")
    finished = sslr("sample", study, "--charts", CHARTS, "-o", path, "--home", home)
    assert finished.status == 0, finished.stderr
    queue = pd.read_csv(path)
    queue.assign(y=y[queue.id]).to_csv(path, index=False)


def name_of(case):
    return "-".join(value if isinstance(value, str) else feature for feature, value in case.items() if value)


@pytest.mark.slow
@pytest.mark.parametrize("case", COMBINATIONS, ids=name_of)
def test_a_combination_recovers_the_planted_answer_or_is_refused_by_name(case, tmp_path):
    study, y = write_case(case, tmp_path)
    home = tmp_path / "home"
    if case["outcome"] == "follow-up" and case["design"] != "random":
        finished = run_direct(study, home)
        assert finished.status == 2
        assert "an outcome with `follow_up` cannot have a `sampling` too" in finished.stderr
        return
    if case["design"] == "queue":
        review_a_queue(study, y, home)
    report = run_direct(study, home).report
    assert [row["subgroup"] for row in report["results"]] == (["a", "b"] if case["subgroups"] else [None])
    assert (report["review"]["design"], report["review"]["censored"]) == (
        case["design"],
        case["outcome"] == "follow-up",
    )
    for row in report["results"]:
        # Over some hundred results, four standard errors are passed by chance once in 150 tables.
        assert abs(row["estimate"] - THETA) < 4 * row["std_error"] < 0.28
