"""What validation hands to the feature stage."""

from pathlib import Path

from pydantic import BaseModel

from schemas.dataset import CohortStep, Exposure, Review
from schemas.findings import Findings
from tasks.variables.encoding import Encoding

COHORT_FILE = "cohort"
LABELS_FILE = "labels.npz"


class Recipe(BaseModel):
    """With the ingested records, this settles the shards. Nothing in it depends on labels."""

    exposures: list[Encoding]
    surrogates: list[Encoding]
    controls: list[Encoding]
    barred_codes: dict[str, list[int]]
    """For each event table, the codes that the outcome, the exposures and the surrogates come from."""


class Settled(BaseModel):
    recipe: Recipe
    exposures: list[Exposure]
    outcome: str
    outcome_unit: str | None
    subgroups: list[str]
    review: Review
    steps: list[CohortStep]
    findings: Findings

    def save(self, folder: Path) -> None:
        (folder / "settled.json").write_text(self.model_dump_json(), encoding="utf-8")

    @classmethod
    def load(cls, folder: Path) -> "Settled":
        return cls.model_validate_json((folder / "settled.json").read_bytes())
