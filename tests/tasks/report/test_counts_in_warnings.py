"""A count of patients reaches a report only as a number, whatever the words around it."""

import ast
import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from tests.harness.studies import patients, run_direct, sslr, write_study

ROOT = Path(__file__).parents[3]
COUNTED = re.compile(r" (?!has )(\w+ )?(patient|row|chart|label|value|event|id)s\b")


def counts_written_into_text(source):
    """The f-string fields that stand before a word such as "patients", in functions that warn."""
    for function in ast.walk(ast.parse(source)):
        if isinstance(function, ast.FunctionDef) and re.search(r"warn\w*\(", ast.unparse(function)):
            for text in ast.walk(function):
                parts = text.values if isinstance(text, ast.JoinedStr) else []
                for field, words in pairwise(parts):
                    if (
                        isinstance(field, ast.FormattedValue)
                        and isinstance(words, ast.Constant)
                        and COUNTED.match(words.value)
                    ):
                        yield ast.unparse(field.value)


def test_no_warning_has_a_count_written_into_its_text():
    assert list(counts_written_into_text('def f(n): warn(f"{n} reviewed charts")')) == ["n"]
    found = {
        (path.name, field)
        for path in (ROOT / "tasks").rglob("*.py")
        for field in counts_written_into_text(path.read_text(encoding="utf-8"))
    }
    assert {(name, field) for name, field in found if not field.isupper()} == set()


@pytest.mark.parametrize(("count", "published"), [(3, "<5"), (30, "30")])
def test_a_report_hides_the_small_count_that_check_shows(tmp_path, count, published):
    table = patients().assign(age=np.where(np.arange(240) < 240 - count, 50 + np.arange(240) % 9, np.nan))
    study = write_study(tmp_path, table=table, cohort=["age > 18"])
    assert f"{count} patients were left out" in sslr("check", study, "--home", tmp_path / "home").stdout
    report = run_direct(study, tmp_path / "home").report
    assert report["warnings"][-1].startswith(f"{published} patients were left out")
    assert report["notices"] == [{"kind": "left-out-rows", "subject": "age > 18"}]
