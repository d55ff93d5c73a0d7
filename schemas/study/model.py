"""The study file: which records, which outcomes, which exposures and which controls."""

import re
import unicodedata
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, ValidationInfo, field_validator, model_validator

from schemas.names import fold
from schemas.roles import KnownFor, Role, StatedVariable
from schemas.study.estimation import AnalysisSettings
from schemas.study.formulas import Formulas
from schemas.study.sampling import DesignKind, StatedSampling, UnequalSampling
from schemas.study.section import Name, Names, Section, as_list, beside_study
from schemas.study.sources import Source, Zone
from schemas.study.tables import Tables
from schemas.study.variables import ColumnRule, Derived, Terms, TimedEvent

Outcomes = Annotated[
    Annotated[Name, Tag("<name>")] | Annotated[Names, Field(min_length=1), Tag("<list>")],
    Discriminator(lambda given: "<list>" if isinstance(given, list) else "<name>"),
]
# A list serves every outcome. A mapping gives those of each variable that the charts give.
Surrogates = Annotated[
    Annotated[Names, Tag("<list>")] | Annotated[dict[Name, Names], Tag("<mapping>")],
    Discriminator(lambda given: "<mapping>" if isinstance(given, dict) else "<list>"),
]


class Study(AnalysisSettings):
    model_config = Section.model_config

    name: Name
    data: Source | None = None
    tables: Tables | None = None
    id: Name | None = None
    index_date: Name | None = None
    outcome: Outcomes
    exposure: Names = Field(min_length=1)
    controls: Names | None = None
    include: Names = []
    exclude: Names = []
    terms: Annotated[list[Terms], BeforeValidator(as_list)] = []
    center_terms: bool = True
    derived: dict[Name, Derived] = {}
    cohort: Formulas = []
    columns: dict[Name, ColumnRule] = {}
    missing: Names = []
    cluster: Name | None = None
    subgroups: Name | None = None
    reviewed: Names = []
    surrogates: Surrogates = []
    sampling: StatedSampling = "random"
    timezone: Zone | None = None
    storage: Name | None = Field(default=None, repr=False)

    @property
    def outcomes(self) -> list[str]:
        return as_list(self.outcome)

    def asking(self, outcome: str) -> "Study":
        """Narrow the study to one of its outcomes, and leave out the surrogates of the others."""
        surrogates = self.surrogates
        if isinstance(surrogates, dict):
            others = set(map(fold, self.outcomes)) - {fold(outcome)}
            surrogates = {variable: names for variable, names in surrogates.items() if fold(variable) not in others}
        reviewed = [name for name in self.reviewed if fold(name) == fold(outcome) or not self._is_outcome(name)]
        return self.model_copy(update={"outcome": outcome, "surrogates": surrogates, "reviewed": reviewed})

    def _is_outcome(self, name: str) -> bool:
        return fold(name) in map(fold, self.outcomes)

    def timed_event(self, name: str) -> TimedEvent | None:
        """Return a variable's definition if it is a timed event."""
        timed = {fold(each): made_by for each, made_by in self.derived.items() if type(made_by) is TimedEvent}
        return timed.get(fold(name))

    @property
    def statuses(self) -> list[str]:
        """Of the outcomes that are timed events. A patient who has the status is labeled."""
        return [timed.status for timed in map(self.timed_event, self.outcomes) if timed and timed.status]

    @property
    def variables(self) -> list[StatedVariable]:
        """Each variable with a role, but for the controls that everyone has: those are chosen among the columns.

        With `reviewed`, the records may yet show that everyone has the outcome.
        """
        reviewed = {fold(name): name for name in self.reviewed}
        variables = [StatedVariable(name, Role.OUTCOME, KnownFor.CHARTS) for name in self.outcomes]
        for name in self.exposure:
            known_for = KnownFor.CHARTS if fold(name) in reviewed else KnownFor.EVERYONE
            variables.append(StatedVariable(name, Role.EXPOSURE, known_for))
        stated = {fold(variable.written) for variable in variables}
        variables += [
            StatedVariable(name, Role.CONTROL, KnownFor.CHARTS) for key, name in reviewed.items() if key not in stated
        ]
        by_variable = self.surrogates
        if not isinstance(by_variable, dict):
            by_variable = dict.fromkeys(self.outcomes, by_variable)
        for variable, names in by_variable.items():
            variables += [StatedVariable(name, Role.SURROGATE, stands_for=variable) for name in names]
        return variables

    @property
    def from_charts(self) -> list[str]:
        """The outcomes, and the variables under `reviewed`."""
        return [variable.written for variable in self.variables if variable.known_for is KnownFor.CHARTS]

    @property
    def has_reviewed(self) -> bool:
        """Whether the charts give more than the outcomes."""
        return len(self.from_charts) > len(self.outcomes)

    @property
    def may_be_in_a_queue(self) -> list[str]:
        """The variables from the charts, with the parts of a timed event in its place."""
        names = []
        for name in self.from_charts:
            timed = self.timed_event(name) if name in self.outcomes else None
            names += timed.parts if timed else [name]
        return names

    @property
    def design(self) -> DesignKind:
        return self.sampling.design if isinstance(self.sampling, UnequalSampling) else self.sampling

    @property
    def sampling_columns(self) -> list[str]:
        return self.sampling.columns if isinstance(self.sampling, UnequalSampling) else []

    @property
    def has_queue(self) -> bool:
        """Whether the label table is a file that `sslr sample` writes."""
        return self.sampling == "queue"

    @property
    def settings(self) -> AnalysisSettings:
        """All that a worker may see: a source can hold a password."""
        return AnalysisSettings(**{key: getattr(self, key) for key in AnalysisSettings.model_fields})

    def resolved(self) -> dict[str, Any]:
        """Return the study as a report records it: with its defaults, and with nothing of this machine."""
        return self.model_dump(mode="json", exclude={"storage"})

    @field_validator("name")
    @classmethod
    def _safe_as_folder(cls, name: str) -> str:
        name = unicodedata.normalize("NFC", name)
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
        if len(set(map(fold, self.outcomes))) < len(self.outcomes):
            raise ValueError("`outcome` names a column twice")
        for outcome in self.outcomes:
            self.asking(outcome)._require_one_role_each([other for other in self.outcomes if other != outcome])
        for section, names in (("derived", self.derived), ("columns", self.columns)):
            if len({fold(name) for name in names}) < len(names):
                raise ValueError(f"two names under `{section}` differ only in letter case or spaces")
        if self.has_queue and not (self.id or (self.tables and (self.tables.omop or self.tables.meds))):
            raise ValueError("`sampling: queue` needs `id`, by which reviewers find the charts")
        if tables := self.tables:
            has_preset = tables.omop or tables.meds
            if not (self.id or has_preset) and (tables.labels or tables.joined or tables.events):
                raise ValueError("`id` is needed to join the tables")
            if not self.index_date and (has_preset or not all(table.undated for table in tables.events.values())):
                raise ValueError(
                    "`index_date` is needed to tell which events came before the study began; for a table of codes "
                    "without dates, set `undated: true`"
                )
        return self

    def _require_one_role_each(self, other_outcomes: list[str]) -> None:
        with_a_role = [*(variable.written for variable in self.variables), *other_outcomes, self.subgroups, self.id]
        roles = [fold(name) for name in with_a_role if name]
        if len(set(roles)) < len(roles):
            message = "`outcome`, each `exposure`, each of `surrogates`, `subgroups` and `id` must be different columns"
            if self.has_reviewed:
                message += (
                    ", and the last three cannot be under `reviewed`. List a surrogate once: it helps with every "
                    "reviewed variable"
                )
            raise ValueError(message)
        from_charts = set(map(fold, self.from_charts))
        for variable in self.variables:
            if variable.stands_for and fold(variable.stands_for) not in from_charts:
                raise ValueError(
                    f"`surrogates` names {variable.stands_for!r}, which is not the outcome. If only the charts give "
                    "it, list it under `reviewed`"
                )
        for key, names in (("cluster", [self.cluster or ""]), ("exclude", self.exclude)):
            if both := [name for name in self.reviewed if fold(name) in map(fold, names)]:
                raise ValueError(f"{both[0]!r} is under both `reviewed` and `{key}`")
