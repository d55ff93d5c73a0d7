"""A seeded synthetic extract of several tables, whose true coefficient is known.

HbA1c after the index date depends on BMI before it. Age, smoking, a few diagnoses and drugs of the past year
and creatinine confound the two. There are also traps that a wrong window or a leak would fall into: earlier
BMI values, later HbA1c values, and a diagnosis on the index date that the outcome causes.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from sslr.arrays import Floats, Mask
from sslr.errors import InputError

THETA = 0.05
FEWEST_PATIENTS = 200
FEWEST_LABELS = 20

STUDY = f"""\
# Synthetic records. The true coefficient is {THETA} points of HbA1c for each kg/m² of BMI.
name: example
tables:
  patients: patients.csv
  events:
    diagnoses: {{path: diagnoses.csv, date: diagnosed_on, code: icd10}}
    drugs: {{path: drugs.csv, date: dispensed_on, code: atc, features: [presence, count], windows: [365]}}
    labs: {{path: labs.csv, date: taken_on, code: test, value: result}}
id: patient_id
index_date: index_date

derived:
  age: (index_date - birth_date) / 365.25
  bmi: {{events: labs, codes: [BMI], take: last, days: [-365, -1]}}
  # Patients without such a result are the unlabeled ones.
  hba1c: {{events: labs, codes: [HBA1C], take: first, days: [90, 365]}}

cohort: [age >= 18]
outcome: hba1c
exposure: bmi

columns:
  hba1c: {{unit: percentage points}}
  bmi: {{unit: kg/m²}}
  smoking: {{allowed: [never, former, current], reference: never}}
"""

# Code: prevalence in the past year, effect on BMI, effect on HbA1c.
_DIAGNOSES = {"E11.9": (0.25, 2.5, 1.0), "I10": (0.35, 1.5, 0.2), "E78.5": (0.3, 1.0, 0.3), "F32.9": (0.15, 0.8, 0.0)}
_DRUGS = {"A10BA02": (0.2, 1.0, -0.4), "H02AB06": (0.1, 1.2, 0.5)}


@dataclass
class _Events:
    """Collects one long table."""

    patients: list[NDArray[Any]] = field(default_factory=list)
    days: list[NDArray[Any]] = field(default_factory=list)
    codes: list[NDArray[Any]] = field(default_factory=list)
    values: list[Floats] = field(default_factory=list)

    def add(self, code: str, has: Mask, days: NDArray[Any], values: Floats | None = None) -> None:
        self.patients.append(np.flatnonzero(has))
        self.days.append(days[has])
        self.codes.append(np.full(np.count_nonzero(has), code))
        if values is not None:
            self.values.append(values[has].round(2))

    def columns(self, ids: NDArray[Any], index_dates: NDArray[Any]) -> list[NDArray[Any]]:
        patients = np.concatenate(self.patients)
        columns = [ids[patients], index_dates[patients] + np.concatenate(self.days), np.concatenate(self.codes)]
        if self.values:
            columns.append(np.concatenate(self.values))
        order = np.lexsort((columns[1], patients))
        return [column[order] for column in columns]


def write_extract(folder: Path, patients: int = 5000, labeled: int = 500, seed: int = 0) -> Path:
    """Write the tables and their study, and return the study's path."""
    if patients < FEWEST_PATIENTS or not FEWEST_LABELS <= labeled <= patients or seed < 0:
        raise InputError(
            f"An example needs at least {FEWEST_PATIENTS} patients, from {FEWEST_LABELS} labels up to one for "
            "each patient, and a seed from 0 up."
        )
    random = np.random.default_rng(seed)

    def between(first: int, last: int) -> NDArray[Any]:
        return random.integers(first, last + 1, patients)

    def chance(probability: float) -> Mask:
        return random.random(patients) < probability

    ids = np.array([f"P{number:07d}" for number in range(1, patients + 1)])
    index_dates = np.datetime64("2021-01-01") + between(0, 729)
    days_old = between(16 * 365, 85 * 365)
    smoking = random.choice(["never", "former", "current"], patients, p=[0.5, 0.3, 0.2])
    sex = random.choice(["F", "M"], patients)
    age = days_old / 365.25 - 50
    bmi = 26 + 0.04 * age - 1.0 * (smoking == "current") + random.normal(0, 3, patients)
    hba1c = 5 + 0.01 * age + 0.3 * (smoking == "current") + random.normal(0, 0.5, patients)

    diagnoses, drugs, labs = _Events(), _Events(), _Events()
    bystanders = [(f"Z{number:02d}.0", (0.2 / number**0.8, 0.0, 0.0)) for number in range(1, 31)]
    for table, codes in ((diagnoses, [*_DIAGNOSES.items(), *bystanders]), (drugs, [*_DRUGS.items()])):
        for code, (prevalence, on_bmi, on_hba1c) in codes:
            has = chance(prevalence)
            bmi, hba1c = bmi + on_bmi * has, hba1c + on_hba1c * has
            table.add(code, has, between(-365, -1))
            table.add(code, has & chance(0.5), between(-365, -1))
            table.add(code, chance(prevalence / 2), between(-1500, -366))
    is_tested = chance(0.6)
    creatinine = random.normal(80, 15, patients).round(2)
    bmi = (bmi + 0.05 * is_tested * (creatinine - 80)).round(2)
    hba1c = hba1c + 0.015 * is_tested * (creatinine - 80) + THETA * bmi

    everyone = np.ones(patients, bool)
    is_labeled = random.permutation(patients) < labeled
    labs.add("CREATININE", is_tested, between(-180, -1), creatinine)
    labs.add("CREATININE", is_tested & chance(0.5), between(-365, -181), random.normal(80, 15, patients))
    labs.add("BMI", everyone, between(-180, -1), bmi)
    labs.add("BMI", chance(0.7), between(-365, -181), bmi + random.normal(0, 0.5, patients))
    labs.add("HBA1C", is_labeled, between(90, 200), hba1c)
    labs.add("HBA1C", is_labeled & chance(0.5), between(201, 365), random.normal(6, 0.5, patients))
    labs.add("HBA1C", chance(0.2), between(1, 89), random.normal(6, 0.5, patients))
    diagnoses.add("R73.9", hba1c > 7, np.zeros(patients, int))

    folder.mkdir(parents=True, exist_ok=True)
    people = [ids, index_dates, index_dates - days_old, sex, smoking]
    _write(folder / "patients.csv", "patient_id index_date birth_date sex smoking", people)
    _write(folder / "diagnoses.csv", "patient_id diagnosed_on icd10", diagnoses.columns(ids, index_dates))
    _write(folder / "drugs.csv", "patient_id dispensed_on atc", drugs.columns(ids, index_dates))
    _write(folder / "labs.csv", "patient_id taken_on test result", labs.columns(ids, index_dates))
    (folder / "study.yaml").write_text(STUDY, encoding="utf-8")
    return folder / "study.yaml"


def _write(path: Path, names: str, columns: list[NDArray[Any]]) -> None:
    options = pyarrow.csv.WriteOptions(quoting_style="none", include_header=False)
    with path.open("wb") as file:
        file.write(names.replace(" ", ",").encode() + b"\n")
        pyarrow.csv.write_csv(pa.table(columns, names=names.split()), file, options)
