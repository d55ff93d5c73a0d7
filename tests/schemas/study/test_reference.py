"""The manual's pages on studies keep up with the schema."""

import re
from pathlib import Path

from schemas.notices import KINDS
from schemas.study.estimation import Masking
from schemas.study.model import Study
from schemas.study.sampling import UnequalSampling
from schemas.study.sources import CodeList, Lookup, OneRow
from schemas.study.tables import EventTable, LabelTable, Tables
from schemas.study.variables import ColumnRule, EventVariable, Terms, TimedEvent

DOCS = Path(__file__).parents[3] / "docs"
REFERENCE, RECORDS = ((DOCS / page).read_text(encoding="utf-8") for page in ("study-file.md", "records.md"))


def test_the_reference_lists_every_key_and_no_other():
    first_cells = re.findall(r"^\| (`.*?) \|", REFERENCE, re.MULTILINE)
    listed = {key for cell in first_cells for key in re.findall(r"`(\w+)`", cell)}
    sections = (
        Study,
        Masking,
        UnequalSampling,
        Tables,
        EventTable,
        LabelTable,
        ColumnRule,
        EventVariable,
        TimedEvent,
        Terms,
        Lookup,
        OneRow,
        CodeList,
    )
    assert listed == {key for section in sections for key in section.model_fields}


def test_every_kind_of_warning_is_explained():
    table = RECORDS[RECORDS.index("| Kind |") :].partition("\n\n")[0]
    assert set(re.findall(r"`([\w-]+)`(?=[^|\n]*\|[^|\n]*\|$)", table, re.MULTILINE)) == set(KINDS)
