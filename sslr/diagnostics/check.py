"""The verdict of one diagnostic."""

from dataclasses import dataclass
from typing import Literal

CheckName = Literal["exposure_shift", "residual_variance", "influence", "disagreement", "split_noise", "bends"]


@dataclass(frozen=True)
class Check:
    name: CheckName
    value: float | None
    """None where the check does not apply."""
    fired: bool
    message: str
