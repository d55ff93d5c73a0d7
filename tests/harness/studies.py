"""Tiny studies on disk, and the command line run in this process."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import yaml

from flows.cli import main
from tests.sslr.draws import review


def patients(labeled=80, rows=240, seed=0):
    """The coefficient of dose is 0.5. More labels leave everything else as it is."""
    random = np.random.default_rng(seed)
    controls = random.normal(size=(rows, 4))
    dose = controls[:, 0] + random.normal(size=rows)
    score = 0.5 * dose + controls[:, 0] - controls[:, 1] + random.normal(size=rows)
    table = pd.DataFrame(controls, columns=["w1", "w2", "w3", "w4"]).round(6)
    return table.assign(
        patient=[f"p{number}" for number in range(rows)],
        dose=dose.round(6),
        score=np.where(np.arange(rows) < labeled, score.round(6), np.nan),
    )


def write_study(folder, name="tiny", table=None, **settings):
    folder.mkdir(parents=True, exist_ok=True)
    (patients() if table is None else table).to_csv(folder / f"{name}.csv", index=False)
    study = {"name": name, "data": f"{name}.csv", "id": "patient", "outcome": "score", "exposure": "dose"}
    study |= {"estimators": ["auto"], "repeats": 1} | settings
    path = folder / f"{name}.yaml"
    path.write_text(yaml.safe_dump({key: value for key, value in study.items() if value is not None}))
    return path


@dataclass
class Finished:
    status: int
    stdout: str
    stderr: str

    @property
    def report(self):
        assert self.status in (0, 3), self.stderr
        return json.loads(self.stdout)


def sslr(*arguments):
    with redirect_stdout(io.StringIO()) as stdout, redirect_stderr(io.StringIO()) as stderr:
        status = main([str(argument) for argument in arguments])
    return Finished(status, stdout.getvalue(), stderr.getvalue())


def run_direct(study, home, *options):
    return sslr("run", study, "--home", home, "--direct", "--json", *options)


def assert_same_numbers(report, expected):
    def numbers(found):
        return [row[name] for row in found["results"] for name in ("estimate", "std_error", "ci_low", "p_value")]

    assert numbers(report) == pytest.approx(numbers(expected), rel=1e-8, abs=0)
    assert report["cohort"] == expected["cohort"]


def reviewed(seed=0, rows=3000, charts=(150, 150)):
    """A table with charts drawn within the values of `flag`, a surrogate of `event`; and every outcome."""
    y, z, w, flag, labeled = review(seed, rows, charts=charts)
    table = pd.DataFrame(w.round(6), columns=["w1", "w2", "w3", "w4"])
    table = table.assign(patient=[f"p{row}" for row in range(rows)], drug=z, flag=flag)
    return table.assign(event=np.where(labeled, y, np.nan)), y


def write_review(folder, table=None, **settings):
    study = {"outcome": "event", "exposure": "drug", "surrogates": ["flag"], "sampling": {"strata": ["flag"]}}
    return write_study(folder, "review", reviewed()[0] if table is None else table, **study | settings)
