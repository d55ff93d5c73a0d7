"""Columns of Stata and SPSS files whose codes have labels. A rule may name either."""

from collections import Counter

import pyarrow as pa
import pyarrow.compute as pc

from schemas.codebook import Codebook
from schemas.names import fold
from schemas.study.variables import ColumnRule
from tasks.sources.parsing import numbers
from tasks.sources.parsing.conventions import ValueLabels
from tasks.sources.parsing.text import as_text, blank_out


def with_labels(
    columns: list[pa.Array], labels: list[ValueLabels], rule: ColumnRule, matched: set[str]
) -> tuple[list[pa.Array], Codebook]:
    """Apply `missing` and `replace` to the labelled codes of one column in all its files, and make its codebook.

    Codes that all have labels stand for those labels, as the statistical package shows them. Where a number is
    wanted and the labels are none, the codes stay.
    """
    columns = [_with_rule_applied(cells, own, rule, matched) for cells, own in zip(columns, labels, strict=True)]
    texts = list(map(as_text, columns))
    found = {(code, own.get(code)) for text, own in zip(texts, labels, strict=True) for code in _distinct(text)}
    replacements = set(rule.replace.values())
    pairs = {(code, label) for code, label in found if label is not None}
    is_partial = any(label is None and code not in replacements for code, label in found)
    codes = Counter(code for code, _ in pairs)
    names = Counter(fold(label) for _, label in pairs)
    clear = {code: label for code, label in sorted(pairs) if codes[code] == names[fold(label)] == 1}
    are_amounts, are_answers = _as_numbers([label or code for code, label in found])
    if is_partial or not pairs or (rule.kind == "number" and not (are_amounts or are_answers)):
        return columns, Codebook(labels=clear, is_partial=is_partial)
    named = [_mapped(text, own) for text, own in zip(texts, labels, strict=True)]
    return named, Codebook(labels=clear, holds_codes=False, labels_are_amounts=bool(are_amounts and rule.kind))


def has_words(codebook: Codebook) -> bool:
    """Tell whether the labels are neither all numbers nor all yes or no.

    Labels such as 0, 1 and "2 or more" make a category, and are no numbers with stray text.
    """
    return not any(_as_numbers(list(codebook.labels.values())))


def _as_numbers(labels: list[str]) -> tuple[bool, bool]:
    """Tell whether all are numbers, and whether all are yes or no."""
    plain = numbers.spelled_plainly(pa.array(labels, pa.large_string()))
    return bool(numbers.looks_numeric(plain).all()), not numbers.yes_or_no(plain).null_count


def _with_rule_applied(cells: pa.Array, labels: ValueLabels, rule: ColumnRule, matched: set[str]) -> pa.Array:
    if not labels or not (rule.missing or rule.replace):
        return cells
    text = as_text(cells)
    code_of = {fold(label): code for code, label in labels.items()}
    unknown = []
    changes = {}
    for code in _distinct(text) & labels.keys():
        names = (fold(code), fold(labels[code]))
        for entry in (*rule.missing, *rule.replace):
            if fold(entry).removesuffix(".0") not in names:
                continue
            matched.add(entry)
            if entry in rule.missing:
                unknown.append(code)
            else:
                changes[code] = code_of.get(fold(rule.replace[entry]), rule.replace[entry])
    is_unknown = pc.is_in(text, pa.array(unknown, text.type))
    return blank_out(_mapped(text, changes) if changes else cells, is_unknown)


def _distinct(text: pa.Array) -> set[str]:
    return set(text.unique().to_pylist()) - {None, ""}


def _mapped(text: pa.Array, changes: dict[str, str]) -> pa.Array:
    positions = pc.index_in(text, pa.array(list(changes), text.type))
    return pc.coalesce(pa.array(list(changes.values()), text.type).take(positions), text)


def remaining_rule(labels: list[ValueLabels], rule: ColumnRule) -> ColumnRule:
    """Return the rule without the replacements that `with_labels` has made."""
    known = {fold(name) for own in labels for pair in own.items() for name in pair}
    remaining = {old: new for old, new in rule.replace.items() if fold(old) not in known}
    return rule.model_copy(update={"replace": remaining})
