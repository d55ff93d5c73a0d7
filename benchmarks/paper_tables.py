"""`make paper`: reruns Chen and Zhang's simulations, and rewrites the tables and power curves in the docs.

paper_tables.csv holds the figures of their two tables.
"""

import csv
import tempfile
from collections.abc import Iterator

from benchmarks.common import ROOT, publish, sslr_json, table
from benchmarks.sizes import IS_TINY, sized
from schemas.simulation import Performance, SimulationReport
from sslr.estimators.registry import METHODS
from sslr.simulation.designs import DESIGNS
from tasks.commands.simulate.presentation import by_design, power_plot

PAGE = "paper-tables.md"
TARGETED = ("ss-sr", "ss-dfa", "ss-dr")
PLOTTED = ("ss-proj", "ss-sr", "ss-dfa", "ss-dr", "sr", "dfa", "dr", "zb")
COLUMNS = {"bias": "bias", "rmse": "rmse", "length": "length", "coverage": "coverage_percent"}
HEAD = """# The paper's tables, rerun

`make paper` writes this page. Chen and Zhang's figures are in brackets; rows without brackets are not in their
tables. [Evidence](evidence.md#the-papers-simulations) discusses them.

Each fit uses one split, and intervals are at 95%. Supervised estimators use the labeled rows of the same draws.
With 500 repetitions, the Monte Carlo error is about 1 point of coverage, 3% of an RMSE, and RMSE / 22 for a bias.
Bold marks a shortfall: for `ss-sr`, `ss-dfa` and `ss-dr`, an RMSE or length above 1.2 times the paper's, or
coverage more than 4 points below it; for `auto`, coverage below 93%.
"""


def _paper_rows() -> dict[tuple[str, int, str], dict[str, str]]:
    with (ROOT / "benchmarks/paper_tables.csv").open() as file:
        return {(row["model"], int(row["m"]), row["estimator"]): row for row in csv.DictReader(file)}


def _figure(row: Performance, measure: str, paper: dict[str, str]) -> str:
    measured, theirs = getattr(row, measure), paper.get(COLUMNS[measure])
    if measured is None:
        return ""
    is_coverage = measure == "coverage"
    ours, style = (100 * measured.value, ".1f") if is_coverage else (measured.value, ".3f")
    missed = row.estimator == "auto" and is_coverage and ours < 93 - 1e-9
    if theirs and row.estimator in TARGETED and measure != "bias":
        missed = ours < float(theirs) - 4 - 1e-9 if is_coverage else ours > 1.2 * float(theirs)
    text = f"**{ours:{style}}**" if missed else f"{ours:{style}}"
    return f"{text} ({float(theirs):{style}})" if theirs else text


def _sections(report: SimulationReport) -> Iterator[str]:
    unmatched = _paper_rows()
    for title, rows in by_design(report):
        lines = []
        for row in rows:
            unlabeled = row.unlabeled if METHODS[row.estimator].uses_unlabeled else 0
            paper = unmatched.pop((row.design, unlabeled, row.estimator), {})
            figures = [_figure(row, measure, paper) for measure in COLUMNS]
            if row.bias is None and row.power:
                figures[-1] = f"rejects the true θ in {100 * row.power[0].rejection.value:.0f}"
            lines.append([f"`{row.estimator}`", *figures, row.repetitions, row.failed])
        yield f"## {title}\n\n{rows[0].description}."
        yield table(["Estimator", "Bias", "RMSE", "Length", "Coverage, %", "Repetitions", "Failed"], lines)
        design = rows[0].design
        if design in ("1", "2", "3") and rows[0].unlabeled == DESIGNS[design].unlabeled:
            plot = power_plot([row for row in rows if row.estimator in PLOTTED], 0.95, f"Model {design}")
            publish(f"images/power-model-{design}.svg", plot + "\n")
            yield f"![Power curves on Model {design}](images/power-model-{design}.svg)"
    if unmatched and not IS_TINY:
        raise SystemExit(f"These rows of the paper were not run: {list(unmatched)}")


def write_page(report: SimulationReport) -> None:
    publish(PAGE, "\n".join([HEAD, "\n\n".join(_sections(report))]) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as new:
        # A full run keeps its repetitions, so that it can resume.
        options = sized(
            ["--home", ROOT / ".sslr"], ["--home", new, "--direct", "--repetitions", 2, "--estimators", "dr"]
        )
        write_page(SimulationReport.model_validate(sslr_json("simulate", "--paper", *options)))
