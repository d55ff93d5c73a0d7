"""A simulation's report as a page, as terminal text and as Markdown."""

from collections.abc import Sequence
from itertools import groupby

from schemas.simulation import Measured, Performance, SimulationReport
from tasks.report import numbers
from tasks.report.html import templates
from tasks.report.text import markdown, markdown_table, plain, text_table

HEADER = ["estimator", "verdict", "coverage %", "bias", "RMSE", "length", "repetitions", "failed"]
_COLOURS = ("#14609e", "#d55e00", "#009e73", "#a8479a", "#b88400", "#3aa5dc", "#1b2430")
_DASHES = ("none", "6 3", "2 3")


def by_design(report: SimulationReport) -> list[tuple[str, list[Performance]]]:
    """Group the results under a title for each design and size, in their order."""
    return [(title, list(rows)) for title, rows in groupby(report.results, _title)]


def _title(row: Performance) -> str:
    name = f"Model {row.design}" if row.design.isdigit() else row.design
    unlabeled = "few" if row.unlabeled is None else f"{row.unlabeled:,}"
    return f"{name} ({row.labeled:,} labeled, {unlabeled} unlabeled, θ = {row.theta:.4g})"


def _with_error(measured: Measured | None) -> str:
    if measured is None:
        return ""
    error = measured.error or 0.0
    return f"{numbers.number(measured.value, 10 * error)} ± {numbers.number(error, 10 * error)}"


def _percent_with_error(measured: Measured | None) -> str:
    if measured is None:
        return ""
    error = measured.error or 0.0
    return f"{100 * measured.value:.1f} ± {100 * error:.1f}"


def table_cells(row: Performance) -> list[str]:
    """Format one estimator's performance as a row under `HEADER`."""
    measures = [_percent_with_error(row.coverage), *map(_with_error, (row.bias, row.rmse, row.length))]
    return [row.estimator, row.verdict, *measures, str(row.repetitions), str(row.failed)]


def notes(rows: Sequence[Performance]) -> list[str]:
    """Say which estimators failed, and why, and which did not converge."""
    failures = [f"{row.estimator} failed: {error}" for row in rows for error in row.errors]
    stalls = [f"{row.estimator} did not converge {row.not_converged} times." for row in rows if row.not_converged]
    return failures + stalls


def power_plot(rows: Sequence[Performance], level: float, title: str = "") -> str:
    """Draw the rejection rate of H₀: θ = θ₀ + h against h, as an SVG. Empty if no estimator has a test."""
    curves = [
        {
            "name": row.estimator,
            "colour": _COLOURS[index % len(_COLOURS)],
            "dashes": _DASHES[index // len(_COLOURS) % len(_DASHES)],
            "points": [(point.shift / row.power[-1].shift, point.rejection.value) for point in row.power],
        }
        for index, row in enumerate(row for row in rows if row.power)
    ]
    if not curves:
        return ""
    largest = max(point.shift for row in rows for point in row.power)
    template = templates(__package__).get_template("power.svg")
    return template.render(curves=curves, largest=largest, size=1 - level, title=title)


def page(report: SimulationReport) -> str:
    """Render the report as HTML, with a table and a power plot for each design."""
    template = templates(__package__).get_template("simulation.html")
    helpers = {"header": HEADER, "table_cells": table_cells, "notes": notes, "power_plot": power_plot}
    return template.render(report=report, designs=by_design(report), **helpers)


def for_terminal(report: SimulationReport) -> str:
    """Lay the report out as plain tables, followed by the path of its page."""
    parts = [
        "\n".join([plain(title), text_table([HEADER, *map(table_cells, rows)], left=2), *map(plain, notes(rows))])
        for title, rows in by_design(report)
    ]
    return "\n\n".join([*parts, f"Report (version {report.version}): {report.report}"])


def for_artifact(report: SimulationReport) -> str:
    """Write the report as Markdown, for Prefect's UI."""
    parts = [f"# {markdown(report.simulation)}, version {report.version}"]
    for title, rows in by_design(report):
        parts += [f"## {markdown(title)}", markdown_table([HEADER, *map(table_cells, rows)])]
        parts += map(markdown, notes(rows))
    return "\n\n".join([*parts, f"Full report: {markdown(report.report)}"])
