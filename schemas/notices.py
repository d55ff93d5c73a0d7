"""Warnings about the records: their kinds, how serious each is, and how a study accepts one."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Literal, get_args

from schemas.frozen import Frozen
from schemas.names import fold, matching

# Most serious first. These can make the result wrong without any other sign.
SeriousKind = Literal[
    "gives-outcome",
    "untouched",
    "open-disagreements",
    "no-answer",
    "copies",
    "missing-date",
    "placeholder",
    "outlier",
    "long-tail",
    "skipped-files",
    "timezone",
    "century",
    "rounding",
    "similar-codes",
    "sampling",
    "surrogate",
    "labeled-only",
    "mostly-missing",
    "incomplete-charts",
    "survey-weight",
    "all-labeled",
    "not-an-amount",
    "numbers-as-text",
    "mixed-units",
    "limits",
    "unobserved",
    "unequal-follow-up",
    "few-followed",
    "follow-up",
    "feature-limit",
]
MinorKind = Literal[
    "unmatched",
    "same-day",
    "value-labels",
    "unreadable",
    "left-out-column",
    "left-out-rows",
    "unjoined",
    "queue",
    "reviewers",
    "layout",
    "encoding",
    "leading-zeros",
    "no-features",
    "few-patients",
]
NoticeKind = SeriousKind | MinorKind
KINDS: tuple[NoticeKind, ...] = (*get_args(SeriousKind), *get_args(MinorKind))
HOW_TO_ACCEPT = "If a warning describes what you intend, copy the words in its brackets to `accept` in the study."
# Stands for a notice's count in its text.
COUNT = "<count>"
_SHOWN_OF_A_KIND = 8
_NAMED = 5


class NoticeTag(Frozen):
    """What a warning is about. A study accepts the warning by these words."""

    kind: NoticeKind
    subject: str
    """The column, table or file; empty for the study as a whole."""


class Notice(NoticeTag):
    """A warning. Its count stays a number until it is shown, so that a report can hide a small one."""

    text: str
    """With `COUNT` in place of the count."""
    count: int | None = None
    """Of patients, or of their rows, charts or values."""

    @property
    def is_serious(self) -> bool:
        return self.kind in get_args(SeriousKind)

    def sentence(self, spell_count: Callable[[int], str] = str) -> str:
        """Write the warning out, with its count spelled by this function."""
        return self.text if self.count is None else self.text.replace(COUNT, spell_count(self.count))

    def in_words(self, spell_count: Callable[[int], str] = str) -> str:
        """Write the warning out, ending in the tag by which a study accepts it."""
        text = self.sentence(spell_count)
        if not self.subject:
            return f"{text} [{self.kind}]"
        is_plain = re.fullmatch(r"\w[\w./ -]*", self.subject)
        subject = self.subject if is_plain else json.dumps(self.subject, ensure_ascii=False)
        return f"{text} [{self.kind}: {subject}]"


def to_show(notices: Iterable[Notice], accepted: Mapping[str, list[str]]) -> list[Notice]:
    """Leave out the notices that the study accepts, and put the most serious first.

    A long run of one kind ends in a list of names.
    """
    by_kind = defaultdict(list)
    for notice in notices:
        if not any(matching(pattern, [fold(notice.subject)]) for pattern in accepted.get(notice.kind, [])):
            by_kind[notice.kind].append(notice)
    shown = []
    for kind in KINDS:
        found = by_kind[kind]
        if len(found) > _SHOWN_OF_A_KIND:
            others = [repr(notice.subject) for notice in found[_NAMED:]]
            found = [*found[:_NAMED], Notice(kind=kind, subject="", text=f"The same goes for {listed(others, 50)}.")]
        shown += found
    return shown


def by_seriousness(notices: Iterable[Notice]) -> list[Notice]:
    """Sort notices so that the most serious come first."""
    return sorted(notices, key=lambda notice: KINDS.index(notice.kind))


def listed(names: Iterable[str], most: int = _NAMED) -> str:
    """Join the first few names with commas, and say if there are more."""
    names = list(names)
    shown = ", ".join(names[:most])
    return f"{shown} and others" if len(names) > most else shown


def joined(names: Iterable[str]) -> str:
    """Join all the distinct names as a sentence would: a, b and c."""
    *first, last = dict.fromkeys(names)
    return f"{', '.join(first)} and {last}" if first else last
