"""Findings about variables whose wording depends on how the study defines them."""

from collections.abc import Iterable

import numpy as np

from schemas.findings import Findings
from schemas.names import did_you_mean, fold
from schemas.notices import NoticeKind
from tasks.sources.assembly import with_inputs
from tasks.sources.catalog import LABELS
from tasks.variables.definitions import Definitions


def refuse_unknown(definitions: Definitions, findings: Findings, name: str, others: Iterable[str] = ()) -> None:
    """Refuse a name that is no variable's, unless another problem explains that. `others` may have been meant too."""
    catalog = definitions.catalog
    if findings.has_problem_in(name):
        return
    labels_were_refused = catalog.labels and LABELS not in definitions.tables and findings.problems
    if labels_were_refused and fold(name) in with_inputs(definitions.study.from_charts, catalog):
        return
    if definitions.is_the_id(fold(name)):
        findings.add(definitions.problem(name, "is the id, and can be nothing else", "Use another column."))
        return
    known = [*map(definitions.name, definitions.stored), *catalog.derived, *others]
    rule = f"there is no such column in {', '.join(definitions.tables)}"
    findings.add(definitions.problem(name, rule, did_you_mean(name, known) or "Check its name."))


def warn_of_definition(
    definitions: Definitions,
    findings: Findings,
    key: str,
    kind: NoticeKind,
    complaint: str,
    count: int | np.integer | None = None,
) -> None:
    """Warn of something in a derived variable. A preset's own definitions are no concern of the study's author."""
    name = definitions.name(key)
    if name in definitions.study.derived or name not in definitions.catalog.derived:
        findings.warn(kind, name, f"In {name!r}, {complaint}", count)
