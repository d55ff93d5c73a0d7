"""What `adjust: flexible` learned from all patients. It holds no cut point and no small count."""

from typing import Literal

from schemas.frozen import Frozen
from schemas.notices import joined

Adjustment = Literal["linear", "flexible"]


class Bend(Frozen):
    """A function of the controls that explains an exposure or a surrogate clearly better than straight lines do."""

    shape: Literal["curve", "product", "rule", "trees"]
    of: list[str]

    def in_words(self) -> str:
        """Say what kind of function it is, and of what."""
        if self.shape == "trees":
            return "boosted trees, for what the other terms leave"
        opening = {"curve": "a curve in", "product": "a product of", "rule": "a rule on"}[self.shape]
        return f"{opening} {joined(self.of)}"


class Overlap(Frozen):
    """How an exposure's two groups spread over ten equal bins of its prediction from the controls."""

    exposure: str
    surrogate: str | None = None
    """What is predicted in its place, if only the charts give it."""
    binary: bool
    """If so, the bins are of the predicted chance. If not, they are tenths of the patients, and the groups halves."""
    exposed: list[float]
    unexposed: list[float]
    """Shares of the group. A bin with few patients has given them to the nearest that has more."""


class Learned(Frozen):
    controls: int
    """How many were added."""
    bends: list[Bend] = []
    overlap: list[Overlap] = []
