"""The study key that accepts warnings as intended."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from schemas.names import did_you_mean
from schemas.notices import KINDS
from schemas.study.section import Names, as_list


def _by_kind(given: Any) -> dict[str, list[Any]]:
    """A kind alone stands for all its subjects."""
    accepted: dict[str, list[Any]] = {}
    for entry in as_list(given):
        for written, subjects in (entry if isinstance(entry, dict) else {str(entry): "*"}).items():
            if (kind := str(written).strip().lower()) not in KINDS:
                hint = did_you_mean(kind, KINDS) or " Copy the words in a warning's brackets."
                raise ValueError(f"{written!r} is no kind of warning.{hint}")
            accepted.setdefault(kind, []).extend(as_list(subjects))
    return accepted


Accepted = Annotated[dict[str, Names], BeforeValidator(_by_kind)]
