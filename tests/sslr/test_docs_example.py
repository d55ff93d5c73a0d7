import re
from pathlib import Path


def test_the_example_in_the_manual_runs(capsys):
    page = (Path(__file__).parents[2] / "docs/library.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    assert "ss-proj: 200 labeled and 1800 unlabeled rows" in capsys.readouterr().out
