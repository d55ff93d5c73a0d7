"""What a study knows of all its patients' follow-up for one outcome, as a file. They are in the order of their keys."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from schemas.timed import Teacher
from sslr.arrays import Ints
from sslr.timed.leaving import Leaving
from sslr.timed.times import Times

_IN_SHARDS = "in shards: "


@dataclass(frozen=True, repr=False)
class StoredFollowUp:
    outcome: Times
    """It means nothing for the unlabeled."""
    groups: Ints
    """Those of the subgroups and the 0/1 exposures that everyone has."""
    in_shards: dict[str, Times]
    """By name: the timed surrogates, and the outcome if it is a column of the shards."""
    taught_by: Teacher | None
    teacher: Times | None
    leaving: Leaving | None = None
    """What the teacher taught. The feature stage adds it."""

    def save(self, path: Path) -> None:
        """Write it as one .npz file."""
        parts = {"outcome": self.outcome, "teacher": self.teacher, "leaving": self.leaving}
        parts |= {_IN_SHARDS + str(at): times for at, times in enumerate(self.in_shards.values())}
        arrays: dict[str, Any] = {"groups": self.groups, "taught_by": self.taught_by or ""}
        arrays["names"] = np.array(list(self.in_shards), str)
        for name, part in parts.items():
            if part is not None:
                arrays |= {f"{name}.{key}": values for key, values in vars(part).items()}
        with path.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)

    @staticmethod
    def load(path: Path | str) -> "StoredFollowUp":
        """Read what `save` wrote."""
        with np.load(path) as stored:

            def part(name: str, kind: Any) -> Any:
                keys = [f"{name}.{each.name}" for each in fields(kind)]
                return kind(*(stored[key][()] for key in keys)) if keys[0] in stored else None

            return StoredFollowUp(
                outcome=part("outcome", Times),
                groups=stored["groups"],
                in_shards={name: part(_IN_SHARDS + str(at), Times) for at, name in enumerate(stored["names"].tolist())},
                taught_by=stored["taught_by"].item() or None,
                teacher=part("teacher", Times),
                leaving=part("leaving", Leaving),
            )
