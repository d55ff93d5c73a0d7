"""The study key that says how the charts were drawn."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from schemas.study.section import Name, Names, Section


class UnequalSampling(Section):
    strata: Names | None = Field(default=None, min_length=1)
    """Charts were drawn at random within each combination of these columns' values."""
    probability: Name | None = None
    """The column with each patient's chance of being reviewed."""

    @property
    def columns(self) -> list[str]:
        return self.strata or [self.probability or ""]

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.strata is None) == (self.probability is None):
            raise ValueError("give exactly one of `strata` and `probability`")
        return self


def _known_word(given: Any) -> Any:
    word = str(given).strip().lower()
    if word not in ("random", "queue"):
        raise ValueError("write random, queue, {strata: [columns]} or {probability: column}")
    return word


def _form_of(given: Any) -> str:
    return "<columns>" if isinstance(given, dict | UnequalSampling) else "<word>"


StatedSampling = Annotated[
    Annotated[Literal["random", "queue"], BeforeValidator(_known_word), Tag("<word>")]
    | Annotated[UnequalSampling, Tag("<columns>")],
    Discriminator(_form_of),
]
