"""Codes that differ only in letter case or by a dot, which may or may not be the same code."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable

from schemas.findings import Findings
from schemas.names import fold, tidy
from schemas.study.variables import ColumnRule


def warn_of_similar_codes(
    spellings: Iterable[str], rule: ColumnRule, column: str, findings: Findings, among_words: bool
) -> None:
    """Warn of codes that differ only in case or by a dot, unless the rule says whether that counts.

    A category may hold words, whose capitals mean nothing. No code is named, since it may be one patient's.
    """
    written = set(map(tidy, spellings))
    cased = [group for group in _groups(written, fold) if not (among_words and all(map(_is_word, group)))]
    if cased and rule.case is None:
        text = (
            f"In {column!r}, some codes differ only in letter case, and count as one. If they are different codes, as "
            "Read codes are, set `case: keep` for it under `columns`; if not, `case: ignore`."
        )
        findings.warn("similar-codes", column, text)
    if rule.dots is None and _groups(set(map(rule.comparable, written)), without_dots):
        text = (
            f"In {column!r}, some codes differ only by a dot, and count as two. If they are one code, set "
            "`dots: ignore` for it under `columns`; if not, `dots: keep`."
        )
        findings.warn("similar-codes", column, text)


def without_dots(code: str) -> str:
    """Remove the dots from a code, so that I21.4 is I214."""
    return code.replace(".", "")


def _groups(codes: set[str], same: Callable[[str], str]) -> list[list[str]]:
    groups = defaultdict(list)
    for code in codes:
        groups[same(code)].append(code)
    return [group for group in groups.values() if len(group) > 1]


def _is_word(text: str) -> bool:
    words = re.findall(r"\w+", text)
    return all(
        word.isdecimal() or (word.isalpha() and word in (word.lower(), word.upper(), word.title())) for word in words
    )
