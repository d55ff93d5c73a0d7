"""The manual's pages on studies keep up with the schema."""

import re
from pathlib import Path

import pytest
import yaml

from schemas.study.estimation import Masking
from schemas.study.loading import load_study
from schemas.study.model import Study
from schemas.study.sampling import UnequalSampling
from schemas.study.sources import EventTable, LabelTable, Tables
from schemas.study.variables import ColumnRule, EventVariable, Terms

DOCS = Path(__file__).parents[3] / "docs"
REFERENCE, RECORDS = ((DOCS / page).read_text(encoding="utf-8") for page in ("study-file.md", "records.md"))


def test_the_reference_lists_every_key_and_no_other():
    first_cells = re.findall(r"^\| (`.*?) \|", REFERENCE, re.MULTILINE)
    listed = {key for cell in first_cells for key in re.findall(r"`(\w+)`", cell)}
    sections = (Study, Masking, UnequalSampling, Tables, EventTable, LabelTable, ColumnRule, EventVariable, Terms)
    assert listed == {key for section in sections for key in section.model_fields}


@pytest.mark.parametrize("example", re.findall(r"```yaml\n(.*?)```", REFERENCE + RECORDS, re.DOTALL))
def test_examples_are_valid(example, tmp_path):
    keys = yaml.safe_load(example)
    needed = {"outcome": "y", "exposure": "z"} | ({} if "tables" in keys else {"data": "a.csv"})
    path = tmp_path / "study.yaml"
    path.write_text(example + "".join(f"{key}: {value}\n" for key, value in needed.items() if key not in keys))
    assert load_study(path).model_fields_set >= keys.keys()
