"""The study file: which records, which outcome, which exposures and which controls."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationError, ValidationInfo, field_validator, model_validator
from pydantic_core import ErrorDetails

from schemas.analysis_settings import AnalysisSettings, Masking
from schemas.names import did_you_mean, fold
from schemas.section import Name, Names, Section, as_list, beside_study
from schemas.sources import EventTable, LabelTable, Source, Tables
from schemas.study_text import read_study_text
from schemas.variables import ColumnRule, Derived, EventVariable, Formula, Terms
from sslr.errors import InputError


class Study(AnalysisSettings):
    model_config = Section.model_config

    name: Name
    data: Source | None = None
    tables: Tables | None = None
    id: Name | None = None
    index_date: Name | None = None
    outcome: Name
    exposure: Names = Field(min_length=1)
    controls: Names | None = None
    include: Names = []
    exclude: Names = []
    terms: Annotated[list[Terms], BeforeValidator(as_list)] = []
    center_terms: bool = True
    derived: dict[Name, Derived] = {}
    cohort: Annotated[list[Formula], BeforeValidator(as_list)] = []
    columns: dict[Name, ColumnRule] = {}
    missing: Names = []
    cluster: Name | None = None
    subgroups: Name | None = None
    storage: Name | None = Field(default=None, repr=False)

    def resolved(self) -> dict[str, Any]:
        """The study as a report records it: with its defaults, and with nothing of this machine."""
        return self.model_dump(mode="json", exclude={"storage"})

    @field_validator("name")
    @classmethod
    def _safe_as_folder(cls, name: str) -> str:
        if not re.fullmatch(r"\w([\w .-]*\w)?", name) or len(name.encode()) > 100:
            raise ValueError("use up to 100 letters, digits and _, with - . or spaces only between them")
        return name

    @field_validator("storage")
    @classmethod
    def _locate_storage(cls, storage: str | None, info: ValidationInfo) -> str | None:
        return storage if storage is None or "://" in storage else beside_study(storage, info)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.data is None) == (self.tables is None):
            raise ValueError("give either `data` (one table) or `tables` (several)")
        roles = [fold(name) for name in (self.outcome, *self.exposure, self.subgroups, self.id) if name]
        if len(set(roles)) < len(roles):
            raise ValueError("`outcome`, each `exposure`, `subgroups` and `id` must be different columns")
        for section, names in (("derived", self.derived), ("columns", self.columns)):
            if len({fold(name) for name in names}) < len(names):
                raise ValueError(f"two names under `{section}` differ only in letter case or spaces")
        if tables := self.tables:
            has_preset = tables.omop or tables.meds
            if not (self.id or has_preset) and (tables.labels or tables.joined or tables.events):
                raise ValueError("`id` is needed to join the tables")
            if not self.index_date and (has_preset or tables.events):
                raise ValueError("`index_date` is needed to tell which events came before the study began")
        return self


def load_study(path: str | Path) -> Study:
    path = Path(path).absolute()
    content = {"name": name_from_file(path)} | read_study_text(path)
    try:
        return Study.model_validate(content, context={"folder": path.parent})
    except ValidationError as error:
        problems = [_explain(details) for details in error.errors(include_input=False)]
    raise InputError("\n  ".join([f"{path.name} is not a valid study:", *problems]))


def name_from_file(path: Path) -> str:
    return re.sub(r"\W+", "-", path.name.partition(".")[0])[:25].strip("-") or "study"


_SECTIONS: dict[str, tuple[type[Section] | type[Masking], ...]] = {
    "data": (Source,),
    "tables": (EventTable, LabelTable),
    "columns": (ColumnRule,),
    "derived": (EventVariable,),
    "terms": (Terms,),
    "masking": (Masking,),
}


def _explain(details: ErrorDetails) -> str:
    steps = [str(step + 1) if isinstance(step, int) else step for step in details["loc"]]
    steps = [step for step in steps if step not in ("<formula>", "<events>")]
    key = ".".join(steps)
    if details["type"] == "extra_forbidden":
        return f"{key}: unknown key.{did_you_mean(steps[-1], _keys_beside(steps))}"
    if details["type"] == "missing":
        return f"{key}: this key is required."
    if details["type"] in ("model_type", "dict_type"):
        return f"{key}: expected `key: value` pairs here."
    message = details["msg"].removeprefix("Value error, ")
    message += "" if message.endswith((".", "?")) else "."
    return f"{key}: {message}" if key else message


def _keys_beside(steps: list[str]) -> list[str]:
    if len(steps) == 1:
        return list(Study.model_fields)
    if steps[:-1] == ["tables"]:
        return list(Tables.model_fields)
    return [key for section in _SECTIONS.get(steps[0], ()) for key in section.model_fields]
