"""The study key that says how the charts were drawn."""

from typing import Annotated, Any, Literal, Self, cast

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from schemas.study.section import Name, Names, Section, as_list

# The words that `sampling` can be, and the keys that it can have.
DesignKind = Literal["random", "queue", "strata", "probability"]


class UnequalSampling(Section):
    """Each field is one review design, and names the columns that it was drawn by."""

    strata: Names | None = Field(default=None, min_length=1)
    """Charts were drawn at random within each combination of these columns' values."""
    probability: Name | None = None
    """The column with each patient's chance of being reviewed."""

    @property
    def design(self) -> DesignKind:
        return cast(DesignKind, self._given[0])

    @property
    def columns(self) -> list[str]:
        return as_list(getattr(self, self.design))

    @property
    def _given(self) -> list[str]:
        return [key for key, columns in self if columns is not None]

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if len(self._given) != 1:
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
