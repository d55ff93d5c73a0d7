"""What `sslr check` prints for records that have no problems."""

import textwrap
from collections import Counter, defaultdict

from schemas.dataset import Dataset
from schemas.notices import HOW_TO_ACCEPT
from sslr.data.sample import MIN_LABELS
from tasks.report.numbers import plural
from tasks.report.review import how_drawn
from tasks.storage.labels import load_labels

_NEXT = (
    f"An analysis needs at least {MIN_LABELS} patients with a value of {{outcome!r}}. `sslr plan STUDY` forecasts "
    "how many charts to review, and `sslr sample STUDY --charts N -o charts.csv` chooses them."
)


def summarise(study: str, dataset: Dataset) -> str:
    patients, labeled = dataset.patients, len(load_labels(dataset).keys)
    exposures = [each.name + (f" against {each.reference}" if each.level else "") for each in dataset.exposures]
    sources = Counter(control.source for control in dataset.controls)
    sections = {
        "Cohort": [
            *(f"{step.remaining:>9,}  {step.description}" for step in dataset.steps),
            f"{labeled:>9,}  labeled",
            f"{patients - labeled:>9,}  unlabeled",
        ],
        "Outcome": [dataset.outcome],
        "Exposures": exposures,
        "Surrogates": [", ".join(dict.fromkeys(feature.source for feature in dataset.surrogates))],
        "Charts": [
            how_drawn(dataset.review),
            *(f"{each.labeled:>9,} of {each.patients:,}  {each.name}" for each in dataset.review.strata),
        ],
        f"Controls: {len(dataset.controls):,}": [
            ", ".join(source + f" ({count:,})" * (count > 1) for source, count in sources.items())
        ],
        "Subgroups": [", ".join(dataset.subgroups)],
        "Left out": _left_out(dataset),
        "Warnings": dataset.warnings + [HOW_TO_ACCEPT] * bool(dataset.notices),
        "Next": [_NEXT.format(outcome=dataset.outcome)] * (labeled < MIN_LABELS),
    }
    warnings = f", but {plural(len(dataset.notices), 'warning')} to read below" * bool(dataset.notices)
    lines = [f"{study}: no problems found{warnings}."]
    for title, entries in sections.items():
        if any(entries):
            lines += ["", title]
            lines += [textwrap.fill(entry, 110, initial_indent="  ", subsequent_indent="    ") for entry in entries]
    return "\n".join(lines)


def _left_out(dataset: Dataset) -> list[str]:
    lines, columns = [], defaultdict(list)
    for dropped in dataset.dropped:
        if dropped.name:
            columns[dropped.table, dropped.reason].append(dropped.name)
        else:
            noun = "row" if dropped.kind == "rows" else "column"
            count = dropped.count or 1
            lines.append(f"{dropped.table}, {count:,} {noun}{'s' * (count > 1)}: {dropped.reason}")
    return lines + [f"{table}, {', '.join(names)}: {reason}" for (table, reason), names in columns.items()]
