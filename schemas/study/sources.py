"""The study keys that say where the records are and how their files are written."""

import codecs
import os
import re
import zoneinfo
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    ValidationInfo,
    field_validator,
    model_validator,
)

from schemas.names import did_you_mean, shown_path
from schemas.study.section import Name, Names, Section, as_list, beside_study

DATE_STYLES = ("day-first", "month-first", "excel", "sas")
Statistic = Literal["presence", "count", "last", "mean"]


def _local_path(path: str, info: ValidationInfo) -> str:
    if "://" in path:
        raise ValueError("records are read from local or mounted files, not from a URL")
    return os.path.abspath(beside_study(path, info))


def _known_zone(name: str) -> str:
    zones = {zone.lower(): zone for zone in zoneinfo.available_timezones()}
    if name.lower() not in zones:
        raise ValueError(f"write a time zone such as America/New_York or UTC.{did_you_mean(name, zones.values())}")
    return zones[name.lower()]


Zone = Annotated[Name, AfterValidator(_known_zone)]
# Reports record the file's name only, so they neither show nor depend on where it is.
LocalPath = Annotated[
    Name, AfterValidator(_local_path), PlainSerializer(lambda path: shown_path(Path(path).name), when_used="json")
]


class Source(Section):
    """A table in a file, a folder of files or a glob. A bare path stands for `{path: ...}`."""

    path: LocalPath
    id: Name | None = None
    """The id column, where this table names it differently."""
    table: Name | None = None
    sheet: Name | None = None
    encoding: Name | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    dates: Name | None = None
    header_row: int | None = Field(default=None, ge=1, le=1000)
    header_rows: int | None = Field(default=None, ge=1, le=10)
    """How many rows the header takes, where rows of units or questions follow the names."""
    row_names: bool | None = None
    """Whether each row starts with a cell that the header has no name for, as R writes them."""
    value_labels: bool = True
    timezone: Zone | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_bare_path(cls, given: Any) -> Any:
        return {"path": str(given)} if isinstance(given, str | Path) else given

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            "".encode(encoding or "utf-8")
        except LookupError:
            raise ValueError("unknown encoding; write a name such as utf-8, cp1252 or cp1251") from None
        return encoding and codecs.lookup(encoding).name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, delimiter: str | None) -> str | None:
        character = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter)
        if character is not None and (len(character) != 1 or character in '"\r\n' or not character.isascii()):
            raise ValueError("write one character such as ';', or the word tab or space")
        return character

    @field_validator("dates")
    @classmethod
    def _known_date_style(cls, dates: str | None) -> str | None:
        if dates is not None and dates not in DATE_STYLES and "%" not in dates:
            raise ValueError(f"write one of {', '.join(DATE_STYLES)}, or a pattern such as '%d/%m/%y'")
        fields = re.findall("%[^%]", dates or "")
        if len(set(fields)) < len(fields):
            raise ValueError("a pattern cannot have the same part of a date twice")
        return dates


class LabelTable(Source):
    unmatched: Literal["refuse", "drop"] = "refuse"
    """What to do with labels whose id is no patient's."""


class EventTable(Source):
    """A long table with one row for each diagnosis, drug, procedure or measurement."""

    path: LocalPath = ""
    """Left out only to adjust a table of the OMOP or MEDS preset."""
    date: Name = "date"
    code: Name = "code"
    value: Name | None = None
    unit: Name | None = None
    description: Name | None = None
    windows: Annotated[list[Annotated[int, Field(ge=1, le=100_000)]], BeforeValidator(as_list)] = Field(
        default=[365, 30], min_length=1, max_length=20
    )
    features: Annotated[list[Statistic], BeforeValidator(as_list)] | None = None
    min_prevalence: float = Field(default=0.001, ge=0, le=1)
    exclude_codes: Names = []

    @property
    def statistics(self) -> list[Statistic]:
        """In a fixed order. A value always comes with its presence, which tells "average" from "absent"."""
        default: list[Statistic] = ["last"] if self.value else ["presence"]
        asked = set(default if self.features is None else self.features)
        if asked & {"last", "mean"}:
            asked.add("presence")
        order: list[Statistic] = ["presence", "count", "last", "mean"]
        return [statistic for statistic in order if statistic in asked]


class Tables(Section):
    patients: Source | None = None
    labeled: Source | None = None
    unlabeled: Source | None = None
    labels: LabelTable | None = None
    joined: dict[Name, Source] = {}
    events: dict[Name, EventTable] = {}
    omop: Source | None = None
    meds: Source | None = None

    @model_validator(mode="after")
    def _one_list_of_patients(self) -> Self:
        if self.omop and self.meds:
            raise ValueError("give `omop` or `meds`, not both")
        if self.patients and (self.labeled or self.unlabeled):
            raise ValueError("give `patients`, or `labeled` and `unlabeled`, not both")
        if self.unlabeled and not self.labeled:
            raise ValueError("`unlabeled` needs `labeled` beside it")
        if self.labeled and self.labels:
            raise ValueError("`labels` goes with `patients`; a `labeled` file holds its own outcomes")
        if not (self.patients or self.labeled or self.omop or self.meds):
            raise ValueError("name the patients with `patients`, `labeled`, `omop` or `meds`")
        return self
