"""What `sslr check` prints for records that have no problems."""

import textwrap
from collections import Counter, defaultdict

from schemas.dataset import Dataset
from schemas.layout import Layout
from schemas.learned import Learned
from schemas.notices import HOW_TO_ACCEPT, joined
from schemas.roles import Role
from sslr.data.sample import MIN_LABELS
from tasks.report.numbers import plural
from tasks.report.review import how_labeled
from tasks.storage.labels import load_labels


def summarise(study: str, dataset: Dataset) -> str:
    """Describe the cohort, each variable's role, what was left out, and the warnings."""
    layout, labeled = dataset.layout, len(load_labels(dataset).keys)
    controls = layout.stated_controls
    features_by_control = Counter(control.variable.name for control in controls)
    sections = {
        "Cohort": [
            *(f"{step.remaining:>9,}  {step.description}" for step in dataset.steps),
            f"{labeled:>9,}  labeled",
            f"{dataset.patients - labeled:>9,}  unlabeled",
        ],
        "Outcome": layout.names(Role.OUTCOME),
        "Exposures": [
            f"{each.name} against {each.variable.reference}" if each.feature.level else each.name
            for each in layout.with_role(Role.EXPOSURE)
        ],
        "From the charts only": [", ".join(layout.from_charts) if layout.reviewed else ""],
        "Surrogates": [", ".join(_surrogates(layout))],
        "Charts": [
            how_labeled(dataset.review),
            *(f"{each.labeled:>9,} of {each.patients:,}  {each.name}" for each in dataset.review.strata),
        ],
        f"Controls: {len(controls):,}": [
            ", ".join(f"{name} ({count:,})" if count > 1 else name for name, count in features_by_control.items())
        ],
        f"Learned controls: {dataset.learned.controls if dataset.learned else 0:,}": _bends(dataset.learned),
        "Subgroups": [", ".join(dataset.subgroups)],
        "Left out": _left_out(dataset),
    }
    verdict = "no problems found"
    if dataset.notices:
        sections["Warnings"] = [*dataset.warnings, HOW_TO_ACCEPT]
        verdict += f", but {plural(len(dataset.notices), 'warning')} to read below"
    if labeled < MIN_LABELS:
        sections["Next"] = [
            f"An analysis needs at least {MIN_LABELS} patients with a value of "
            f"{joined(map(repr, layout.from_charts))}. "
            "`sslr plan STUDY` forecasts how many charts to review, and `sslr sample STUDY --charts N -o charts.csv` "
            "chooses them."
        ]
    lines = [f"{study}: {verdict}."]
    for title, entries in sections.items():
        if any(entries):
            lines += ["", title]
            lines += [textwrap.fill(entry, 110, initial_indent="  ", subsequent_indent="    ") for entry in entries]
    return "\n".join(lines)


def _bends(learned: Learned | None) -> list[str]:
    if learned is None:
        return []
    return [bend.in_words() for bend in learned.bends] or ["Nothing bends clearly."]


def _surrogates(layout: Layout) -> list[str]:
    surrogates = [variable for variable in layout.variables if variable.role is Role.SURROGATE]
    return [f"{each.name} (for {each.stands_for})" if layout.reviewed else each.name for each in surrogates]


def _left_out(dataset: Dataset) -> list[str]:
    lines, columns = [], defaultdict(list)
    for dropped in dataset.dropped:
        if dropped.name:
            columns[dropped.table, dropped.reason].append(dropped.name)
        else:
            noun = "row" if dropped.kind == "rows" else "column"
            lines.append(f"{dropped.table}, {plural(dropped.count or 1, noun)}: {dropped.reason}")
    return lines + [f"{table}, {', '.join(names)}: {reason}" for (table, reason), names in columns.items()]
