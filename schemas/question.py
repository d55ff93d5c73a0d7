"""The key that names a question: one coefficient that a study asks for."""

from collections.abc import Iterable

from schemas.frozen import Frozen


class QuestionKey(Frozen):
    """One exposure, or one level of it, in one subgroup and for one outcome."""

    exposure: str
    subgroup: str | None = None
    outcome: str | None = None
    """None only while a report of version 0.1 is read, whose rows then take the report's."""

    @property
    def title(self) -> str:
        """For headings."""
        return self.exposure if self.subgroup is None else f"{self.exposure} in subgroup {self.subgroup}"

    def title_among(self, keys: Iterable["QuestionKey"]) -> str:
        """Return the title, with the outcome first if these questions have several."""
        return self.title if all(key.outcome == self.outcome for key in keys) else f"{self.outcome}: {self.title}"

    @property
    def label(self) -> str:
        """For the start of a message."""
        label = f"Exposure {self.exposure!r}"
        return label if self.subgroup is None else f"{label} in subgroup {self.subgroup!r}"


class AboutQuestion(QuestionKey):
    """The base of every row of results. It has the key's fields, so that it is flat in JSON, CSV and SQL."""

    @property
    def question(self) -> QuestionKey:
        return QuestionKey(**{name: getattr(self, name) for name in QuestionKey.model_fields})
