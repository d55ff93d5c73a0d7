"""The handle that the feature stage passes on. It is small, and holds no patient's values."""

from typing import Literal

from schemas.frozen import Frozen
from schemas.layout import Layout
from schemas.learned import Learned
from schemas.notices import Notice
from schemas.review import Review
from schemas.roles import Role
from schemas.timed import Timed

Kind = Literal["number", "category", "date", "text"]


class Shard(Frozen):
    """An immutable file of patients. It holds nothing from the charts, so new labels leave it as it is."""

    url: str
    digest: str
    rows: int
    borrowed: str | None = None
    """The path of the list of its columns that lie in the ingested records, if any do."""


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


class Recorded(Frozen):
    """Every feature among those patients of a group who have a value of it."""

    patients: list[int]
    means: list[float]
    sds: list[float]
    correlations: list[float]
    """With a numeric exposure."""


class GroupProfile(Frozen):
    """Every feature among one group of patients: a level of an exposure, or for a numeric exposure all of them."""

    source: str
    exposure: str | None
    """None for the reference level, and for the levels that are too rare to name."""
    is_reference: bool = False
    patients: int
    means: list[float]
    sds: list[float]
    slopes: list[float] = []
    """On a numeric exposure. Like the means and their spread, they are of the features with their gaps filled."""
    recorded: Recorded


class Dataset(Frozen):
    """Every patient of the study, labeled or not, as one outcome has them. The outcomes share their shards."""

    shards: list[Shard]
    labels: str
    """Local path of the roster, which `tasks.storage.labels` reads."""
    layout: Layout
    profiles: list[GroupProfile] = []
    """Of the shards' features but for learned controls and pseudo-values."""
    learned: Learned | None = None
    """None unless the study has `adjust: flexible`."""
    review: Review = Review()
    timed: Timed | None = None
    follow_up: str | None = None
    """For a timed outcome: the local path of its times, which `tasks.storage.follow_up` reads."""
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
    def subgroups_stand_alone(self) -> bool:
        has_surrogates = bool(self.layout.with_role(Role.SURROGATE))
        return self.review.lets_subgroups_stand_alone(has_surrogates, bool(self.layout.reviewed))
