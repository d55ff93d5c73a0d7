"""The part that a variable plays in a study, and the patients for whom it is known."""

from dataclasses import dataclass
from enum import StrEnum


class Role(StrEnum):
    OUTCOME = "outcome"
    EXPOSURE = "exposure"
    SURROGATE = "surrogate"
    CONTROL = "control"

    @property
    def noun(self) -> str:
        """As messages name one variable of this role."""
        article = {Role.OUTCOME: "the", Role.EXPOSURE: "an"}.get(self, "a")
        return f"{article} {self.value}"


class KnownFor(StrEnum):
    EVERYONE = "everyone"
    CHARTS = "charts"
    """The labeled patients only."""


@dataclass(frozen=True)
class StatedVariable:
    """A variable to which the study file gives a role."""

    written: str
    """A name, or a formula in place of one."""
    role: Role
    known_for: KnownFor = KnownFor.EVERYONE
    stands_for: str | None = None
    """For a surrogate: the variable that it stands in for, as the study writes it."""
