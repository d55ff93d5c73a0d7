import csv
import html
import io
import re

import pytest
from markdown_it import MarkdownIt

from schemas.notices import Notice
from schemas.roles import Role
from tasks.report.export import as_csv
from tasks.report.text import for_artifact, for_terminal
from tasks.report.versions import store_version
from tasks.storage.warehouse import open_home
from tests.harness.content import layout, made_up_content, number, result

NAMES = ["<script>alert(1)</script>", "=1+1", "![x](http://127.0.0.1/x)", "a|b `c` **d** _e_ &amp;", "-2", "@x"]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    names = [*NAMES, "two\nlines\x1b[2J"]
    found = made_up_content(
        dataset={
            "layout": layout(*(number(name, Role.EXPOSURE) for name in names)),
            "notices": [Notice(kind="layout", subject=name, text=name) for name in NAMES],
        },
        results=[result(exposure=name, adjusted_for=NAMES) for name in names],
    )
    return store_version(open_home(tmp_path_factory.mktemp("home")), found)[0]


def test_names_stay_text_in_markdown(report):
    rendered = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(for_artifact(report))
    catalog = {"h1", "h2", "p", "blockquote", "strong", "table", "thead", "tbody", "tr", "th", "td"}
    assert set(re.findall(r"<(\w+)", rendered)) == catalog
    assert [html.unescape(text) for text in re.findall(r"<h2>(.*)</h2>", rendered)][:-1] == NAMES


def test_names_are_no_formulas_in_csv_but_numbers_stay_numbers(report):
    rows = list(csv.DictReader(io.StringIO(as_csv([report], "results"))))
    assert [row["exposure"] for row in rows][:-1] == [f"'{name}" if name[0] in "=-@" else name for name in NAMES]
    assert rows[0]["adjusted_for"].startswith("[")
    assert float(rows[0]["estimate"]) == -0.174


def test_names_cannot_steer_the_terminal(report):
    text = for_terminal(report)
    assert "two lines [2J" in text
    assert "\x1b" not in text
