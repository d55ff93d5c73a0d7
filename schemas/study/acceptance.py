"""The study key that accepts warnings as intended."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from schemas.names import did_you_mean
from schemas.notices import KINDS
from schemas.study.section import Names, as_list


def _by_kind(given: Any) -> dict[str, list[Any]]:
    """Gather the accepted subjects under their kinds. A kind alone stands for all its subjects."""
    accepted: dict[str, list[Any]] = {}
    for entry in as_list(given):
        subjects_by_kind = entry if isinstance(entry, dict) else {str(entry): "*"}
        for written, subjects in subjects_by_kind.items():
            kind = str(written).strip().lower()
            if kind not in KINDS:
                hint = did_you_mean(kind, KINDS) or " Copy the words in a warning's brackets."
                raise ValueError(f"{written!r} is no kind of warning.{hint}")
            accepted.setdefault(kind, []).extend(as_list(subjects))
    return accepted


Accepted = Annotated[dict[str, Names], BeforeValidator(_by_kind)]
