"""Where one regression's variables stand among the columns of the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Columns:
    """Positions in the rows. All but the controls are among the dense columns."""

    exposure: int | None
    """None if only the charts give it."""
    controls: Sequence[int] = field(repr=False)
    surrogates: Sequence[int] = ()
    """Of any variable that only the charts give."""
    outcome: int | None = None
    """If everyone has it, and the charts give other variables."""

    @property
    def predictors(self) -> list[int]:
        """All that tells of the charts' variables, beside the exposure and the controls."""
        return [*self.surrogates] if self.outcome is None else [*self.surrogates, self.outcome]
