"""All that an encoding needs to know of a column. The summaries of blocks of patients merge into the whole's."""

from dataclasses import dataclass

import numpy as np

from sslr.arrays import Floats, Ints


@dataclass(frozen=True)
class Summary:
    patients: int
    present: int
    lowest: float
    highest: float
    total: float
    is_binary: bool
    """Whether every value is 0 or 1."""
    level_counts: Ints
    """Empty for a column without levels."""

    @staticmethod
    def of(values: Floats, levels: int = 0) -> "Summary":
        """Summarise numbers, or codes into so many levels."""
        present, lowest = values, float(values.min(initial=np.inf))
        if np.isnan(lowest):
            present = values[~np.isnan(values)]
            lowest = float(present.min(initial=np.inf))
        highest = float(present.max(initial=-np.inf))
        with np.errstate(over="ignore", invalid="ignore"):
            total = float(present.sum())
        return Summary(
            patients=len(values),
            present=len(present),
            lowest=lowest,
            highest=highest,
            total=total,
            is_binary=lowest >= 0 and highest <= 1 and bool(((present == 0) | (present == 1)).all()),
            level_counts=np.bincount(present.astype(np.intp), minlength=levels) if levels else np.zeros(0, np.intp),
        )

    def merge(self, other: "Summary") -> "Summary":
        """Summarise both blocks."""
        return Summary(
            patients=self.patients + other.patients,
            present=self.present + other.present,
            lowest=min(self.lowest, other.lowest),
            highest=max(self.highest, other.highest),
            total=self.total + other.total,
            is_binary=self.is_binary and other.is_binary,
            level_counts=self.level_counts + other.level_counts,
        )

    @property
    def missing(self) -> int:
        return self.patients - self.present

    @property
    def has_infinities(self) -> bool:
        return self.lowest == -np.inf or self.highest == np.inf
