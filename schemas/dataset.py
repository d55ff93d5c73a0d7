"""The handle that the feature stage passes on. It is small, and holds no patient's values."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from schemas.notices import Notice
from sslr.errors import InputError

Kind = Literal["number", "category", "date", "text"]


class Frozen(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Shard(Frozen):
    """An immutable file of patients. It holds no outcomes, so new labels leave it as it is."""

    url: str
    digest: str
    rows: int


class Feature(Frozen):
    name: str
    source: str
    """The column, term or event table that it was made from."""
    binary: bool


class Exposure(Feature):
    """A numeric exposure, or one `level` of a categorical one against its `reference`."""

    level: str | None = None
    reference: str | None = None
    unit: str | None = None


class CohortStep(Frozen):
    description: str
    removed: int
    remaining: int


class Dropped(Frozen):
    kind: Literal["rows", "column"]
    table: str
    name: str | None = None
    count: int | None = None
    reason: str


class GroupProfile(Frozen):
    """Every feature among one group of patients: a level of an exposure, or for a numeric exposure all of them."""

    source: str
    exposure: str | None
    """None for the reference level, and for the levels that are too rare to name."""
    is_reference: bool = False
    patients: int
    means: list[float]
    sds: list[float]
    correlations: list[float] = []
    """With a numeric exposure."""


class Stratum(Frozen):
    name: str
    patients: int | None
    labeled: int | None
    """A report has None for a suppressed count."""


class Review(Frozen):
    """How the charts were drawn."""

    kind: Literal["random", "strata", "probability", "queue", "follow-up"] = "random"
    columns: list[str] = []
    strata: list[Stratum] = []
    effective_labels: int | None = None
    """How many labels of equal weight would estimate a mean as well."""

    def refuse_follow_up(self, command: str) -> None:
        """Follow-up leaves nobody whom a reviewer could label."""
        if self.kind == "follow-up":
            raise InputError(
                f"`sslr {command}` cannot use an outcome with `follow_up`. Require the follow-up under `cohort`."
            )


class Dataset(Frozen):
    """Every patient of the study, labeled or not. A shard's columns are `exposures`, `surrogates` and `controls`."""

    shards: list[Shard]
    labels: str
    """Local path of the outcomes, which `tasks.storage.labels` reads."""
    outcome: str
    outcome_unit: str | None = None
    exposures: list[Exposure]
    surrogates: list[Feature] = []
    controls: list[Feature]
    event_tables: list[str] = []
    """The sources of the controls that come from events."""
    profiles: list[GroupProfile] = []
    review: Review = Review()
    subgroups: list[str] = []
    """The levels of the subgroup column, in the order of their codes."""
    cluster: str | None = None
    steps: list[CohortStep] = []
    dropped: list[Dropped] = []
    notices: list[Notice] = []

    @property
    def warnings(self) -> list[str]:
        return [notice.in_words() for notice in self.notices]

    @property
    def patients(self) -> int:
        return sum(shard.rows for shard in self.shards)

    @property
    def features(self) -> list[Feature]:
        return [*self.exposures, *self.surrogates, *self.controls]

    @property
    def is_assisted(self) -> bool:
        return bool(self.surrogates) or self.review.kind != "random"
