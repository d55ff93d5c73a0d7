"""Holds the study's rules for columns against the records. None may go without effect in silence."""

from schemas.findings import Findings
from schemas.names import fold
from schemas.notices import listed
from tasks.validate.charts import awaits_review
from tasks.variables.cohort import Cohort
from tasks.variables.complaints import refuse_unknown
from tasks.variables.definitions import INDEX_DATE, Definitions


def check_ruled_columns(cohort: Cohort) -> None:
    """Check each rule, whether or not its column is a control, and refuse a rule for no column."""
    definitions = cohort.definitions
    qualified = {fold(f"{column.table}.{key}"): key for key, column in definitions.stored.items()}
    elsewhere = (*cohort.records.manifest.event_columns, definitions.catalog.id or "")
    for name in cohort.study.columns:
        key = qualified.get(fold(name), fold(name))
        if definitions.is_defined(key):
            if not awaits_review(definitions, key):
                cohort.check_rule(key)
        elif key not in map(fold, [*elsewhere, *cohort.study.may_be_in_a_queue]):
            refuse_unknown(definitions, cohort.findings, name, elsewhere)


def warn_of_unmatched_rules(definitions: Definitions, findings: Findings) -> None:
    """Warn of each entry under `missing` or `replace` that no cell holds."""
    study = definitions.study
    for name, rule in study.columns.items():
        key = fold(name)
        stored = definitions.stored.get(key)
        is_unread_date = stored is not None and stored.kind == "date" and key not in definitions.mentioned
        if is_unread_date or awaits_review(definitions, key):
            continue
        for setting, entries in (("missing", rule.missing), ("replace", list(rule.replace))):
            if absent := [repr(entry) for entry in entries if entry not in findings.matched.get(key, ())]:
                findings.warn("unmatched", name, f"No cell of {name!r} holds {listed(absent)}. Check its `{setting}`.")
    anywhere = set().union(*findings.matched.values())
    if absent := [repr(entry) for entry in study.missing if entry not in anywhere]:
        findings.warn("unmatched", "missing", f"No column that the study uses holds {listed(absent)}. Check `missing`.")


def warn_of_two_index_dates(definitions: Definitions, findings: Findings) -> None:
    """Warn if formulas use a column named index_date that is not the study's index date."""
    index_key = definitions.index_key
    if index_key is None or INDEX_DATE in definitions.lineage(index_key):
        return
    if INDEX_DATE in definitions.stored and INDEX_DATE in definitions.mentioned:
        text = (
            "Formulas use the column named index_date, though the study's index date is "
            f"{definitions.study.index_date!r}. Write the one that you mean."
        )
        findings.warn("unmatched", INDEX_DATE, text)
