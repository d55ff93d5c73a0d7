"""A synthetic table whose outcome is yet to be read from the charts, and a script that plays the reviewers."""

from pathlib import Path

import numpy as np
import pandas as pd

# The same for every patient, so that it is also the best linear coefficient.
RISK_DIFFERENCE = 0.08
PATIENTS = 8000

REVIEWER = '''\
"""Plays the reviewers: `python reviewer.py charts.csv 150` fills in the first 150 rows of a queue."""

import csv
import sys
from pathlib import Path

queue, count = Path(sys.argv[1]), int(sys.argv[2])
with Path(__file__).with_name("in_the_charts.csv").open(newline="") as file:
    found = {row["patient_id"]: row["bleed"] for row in csv.DictReader(file)}
with queue.open(newline="") as file:
    rows = list(csv.DictReader(file))
for row in rows[:count]:
    row["bleed"] = found[row["patient_id"]]
with queue.open("w", newline="") as file:
    writer = csv.DictWriter(file, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
'''


def write_review(folder: Path, seed: int = 0) -> None:
    """Write the patients, what their charts hold, and the reviewers' script.

    Frail patients get the drug more often and bleed more often. Bleeds are coded more eagerly under the drug.
    """
    random = np.random.default_rng([seed, 1])
    age = random.integers(45, 90, PATIENTS)
    frailty = random.standard_normal(PATIENTS)
    draws = random.random((PATIENTS, 60))
    log_odds = random.uniform(-3.5, -1.5, 60) + 0.7 * frailty[:, None]
    conditions = draws < 1 / (1 + np.exp(-log_odds))
    burden = conditions.sum(axis=1)
    drug = random.random(PATIENTS) < 1 / (1 + np.exp(3.6 - 0.12 * burden - 0.03 * (age - 65)))
    bleed = random.random(PATIENTS) < 0.02 + 0.006 * burden + 0.001 * (age - 45) + RISK_DIFFERENCE * drug
    coded = random.random(PATIENTS) < np.where(bleed, np.where(drug, 0.92, 0.75), np.where(drug, 0.09, 0.02))

    ids = [f"R{number:06d}" for number in range(1, PATIENTS + 1)]
    table = {"patient_id": ids, "anticoagulant": drug.astype(int), "bleed_coded": coded.astype(int), "age": age}
    table |= {"sex": random.choice(["F", "M"], PATIENTS)}
    table |= {f"condition_{number:02d}": column.astype(int) for number, column in enumerate(conditions.T, 1)}
    folder.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(table).to_csv(folder / "patients.csv", index=False)
    pd.DataFrame({"patient_id": ids, "bleed": bleed.astype(int)}).to_csv(folder / "in_the_charts.csv", index=False)
    (folder / "reviewer.py").write_text(REVIEWER, encoding="utf-8")
