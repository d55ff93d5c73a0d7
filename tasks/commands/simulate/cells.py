"""A cell is one way of drawing data, with the estimators to try on it."""

import math
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from schemas.simulation import SimulationSettings
from sslr.estimators.registry import DEFAULT_ESTIMATORS
from sslr.simulation.designs import DESIGNS, design_name
from sslr.simulation.planting import OutcomeModel
from tasks.code_version import installed_code
from tasks.storage.digests import digest_of

DEFAULT_REPETITIONS = 200
SHIFTS = 11

PAPER_REPETITIONS = 500
# These, and ss-dfa on a dense exposure model, cost far more than the rest and run a fifth of the repetitions.
_SLOW = ("s-ssl", "zb")
_DENSE_EXPOSURE = ("3", "reversed")
_SEMI_SUPERVISED = ("auto", "ss-proj", "ss-proj-sparse", "ss-sr", "ss-sr-modified", "ss-dfa", "ss-dr", "s-ssl")
_OTHERS = ("plug-in", "lasso", "sr", "dfa", "dr", "jm", "zb")


@dataclass(frozen=True)
class Cell:
    key: str
    design: str
    description: str
    theta: float
    labeled: int
    unlabeled: int
    largest_shift: float
    repetitions: dict[str, int]
    """How many each estimator runs."""
    planted: OutcomeModel | None = None
    planter: Any = field(default=None, repr=False, compare=False)
    """For a planted outcome: the executor's handle of the study's rows."""
    min_count: int = 1

    @property
    def shifts(self) -> list[float]:
        return [float(shift) for shift in np.linspace(0, self.largest_shift, SHIFTS)]


def short_digest(*parts: Any) -> str:
    """Digest the parts into a key of 32 characters."""
    return digest_of(parts)[:32]


def cell_key(settings: SimulationSettings, *parts: Any) -> str:
    """Digest everything that decides a repetition's numbers, and nothing else."""
    return short_digest(installed_code(), settings.seed, settings.repeats, *parts)


def design_cells(settings: SimulationSettings) -> list[Cell]:
    """List a cell for each built-in design and size that the settings ask for, or the cells of the paper's tables."""
    if settings.paper:
        return _paper_cells(settings)
    repetitions = dict.fromkeys(settings.estimators or DEFAULT_ESTIMATORS, settings.repetitions or DEFAULT_REPETITIONS)
    cells = {}
    for name in map(design_name, settings.designs or ["1"]):
        design = DESIGNS[name]
        for sizes in product(settings.labeled or [design.labeled], settings.unlabeled or [design.unlabeled]):
            cells[name, sizes] = _design_cell(settings, name, *sizes, repetitions)
    return list(cells.values())


def _paper_cells(settings: SimulationSettings) -> list[Cell]:
    count = settings.repetitions or PAPER_REPETITIONS

    def cell(name: str, unlabeled: int, estimators: tuple[str, ...]) -> Cell:
        slow = (*_SLOW, "ss-dfa") if name in _DENSE_EXPOSURE else _SLOW
        in_paper = name.isdigit()
        chosen = settings.estimators or [other for other in estimators if in_paper or other not in _SLOW]
        repetitions = {other: math.ceil(count / 5) if other in slow else count for other in chosen}
        return _design_cell(settings, name, DESIGNS[name].labeled, unlabeled, repetitions)

    return [
        *(cell("1", unlabeled, _SEMI_SUPERVISED) for unlabeled in (250, 500)),
        *(cell(name, design.unlabeled, (*_SEMI_SUPERVISED, *_OTHERS)) for name, design in DESIGNS.items()),
    ]


def _design_cell(
    settings: SimulationSettings, name: str, labeled: int, unlabeled: int, repetitions: dict[str, int]
) -> Cell:
    design = DESIGNS[name]
    largest_shift = float(f"{design.largest_shift * np.sqrt(design.labeled / labeled):.1g}")
    return Cell(
        key=cell_key(settings, name, labeled, unlabeled),
        design=name,
        description=design.description,
        theta=design.theta,
        labeled=labeled,
        unlabeled=unlabeled,
        largest_shift=largest_shift,
        repetitions=repetitions,
    )
