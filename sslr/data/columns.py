"""Where one regression's variables stand among the columns of the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Columns:
    """Positions in the rows. The exposure and the surrogates are among the dense columns."""

    exposure: int
    controls: Sequence[int] = field(repr=False)
    surrogates: Sequence[int] = ()
    """Of the outcome."""
