"""What the stages and the report know of an outcome that needs follow-up."""

from typing import Literal

from schemas.frozen import Frozen

# What shows of all patients when they left: the outcome itself, its `follow_up`, or a timed surrogate.
Teacher = Literal["outcome", "follow-up", "surrogate"]


class Timed(Frozen):
    horizon: float
    unit: str | None = None
    competing: str | None = None
    """The variable that marks the competing event."""
    is_event: bool = True
    """Whether it is one event with its time. A count, or another formula of events, has no curves."""
    leaving_from: Literal["all patients", "charts"] = "all patients"
    """Who taught the chances of staying."""

    @property
    def by_horizon(self) -> str:
        """As a sentence has it after the outcome's name."""
        return f"within {self.horizon:g} {self.unit}" if self.unit else f"by time {self.horizon:g}"
