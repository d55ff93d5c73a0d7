"""What validation hands to the feature stage."""

from pathlib import Path

from pydantic import BaseModel

from schemas.dataset import CohortStep
from schemas.findings import Findings
from schemas.layout import Variable
from schemas.review import Review
from schemas.roles import Role
from schemas.timed import Timed
from tasks.variables.encoding import Encoding

COHORT_FILE = "cohort"
_FILE = "validation.json"


class Recipe(BaseModel):
    """With the ingested records, this settles the shards. Nothing in it depends on labels."""

    encodings: list[Encoding]
    """Of every variable that is known for everyone, with the controls last."""
    barred_codes: dict[str, list[int]]
    """For each event table, the codes that make no control, since a variable in another role comes from them."""

    def in_role(self, role: Role) -> list[Encoding]:
        """List the encodings of the variables in this role."""
        return [encoding for encoding in self.encodings if encoding.variable.role is role]


class ValidatedOutcome(BaseModel):
    """What differs from one outcome to the next."""

    name: str
    from_charts: list[Variable]
    """In the order of the roster's columns."""
    surrogates: dict[str, str]
    """What each stands in for, by its name."""
    review: Review
    timed: Timed | None
    roster_file: str
    follow_up_file: str | None
    """Both lie in the stage's folder."""


class Validation(BaseModel):
    """All that validation decided and found, but for the arrays in the files beside it."""

    recipe: Recipe
    outcomes: list[ValidatedOutcome]
    subgroups: list[str]
    steps: list[CohortStep]
    findings: Findings

    def save(self, folder: Path) -> None:
        """Write it into the stage's folder."""
        (folder / _FILE).write_text(self.model_dump_json(), encoding="utf-8")

    @classmethod
    def load(cls, folder: Path) -> "Validation":
        """Read it from the stage's folder."""
        return cls.model_validate_json((folder / _FILE).read_bytes())
