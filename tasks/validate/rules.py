"""Holds the study's rules for columns against the records. None may go without effect in silence."""

from schemas.names import fold
from schemas.notices import listed
from tasks.validate.cohort import Cohort
from tasks.variables.lookup import INDEX_DATE, Variables


def check_ruled_columns(cohort: Cohort) -> None:
    """Rules hold for a column whether or not it is a control, and a rule for no column is a mistake."""
    variables = cohort.variables
    qualified = {fold(f"{column.table}.{key}"): key for key, column in variables.stored.items()}
    elsewhere = (*variables.manifest.event_columns, variables.catalog.id or "")
    for name in variables.study.columns:
        key = qualified.get(fold(name), fold(name))
        if key in variables.stored or key in variables.derived:
            cohort.check_unseen(key)
        elif key not in map(fold, elsewhere) and key != cohort.outcome_key:
            variables.refuse_unknown(name, elsewhere)


def warn_of_unmatched_rules(variables: Variables) -> None:
    study, findings = variables.study, variables.findings
    for name, rule in study.columns.items():
        stored = variables.stored.get(fold(name))
        if variables.is_yet_to_come(fold(name)) and fold(name) == fold(study.outcome):
            continue
        if stored and stored.kind == "date" and not variables.is_mentioned(fold(name)):
            continue
        for key, entries in (("missing", rule.missing), ("replace", list(rule.replace))):
            if absent := [repr(entry) for entry in entries if entry not in findings.matched.get(fold(name), ())]:
                findings.warn("unmatched", name, f"No cell of {name!r} holds {listed(absent)}. Check its `{key}`.")
    anywhere = set().union(*findings.matched.values())
    if absent := [repr(entry) for entry in study.missing if entry not in anywhere]:
        findings.warn("unmatched", "missing", f"No column that the study uses holds {listed(absent)}. Check `missing`.")
    is_another = study.index_date and INDEX_DATE not in variables.lineage(variables.key_of(study.index_date))
    if is_another and INDEX_DATE in variables.stored and variables.is_mentioned(INDEX_DATE):
        text = (
            f"Formulas use the column named index_date, though the study's index date is {study.index_date!r}. Write "
            "the one that you mean."
        )
        findings.warn("unmatched", INDEX_DATE, text)
