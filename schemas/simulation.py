"""What a simulation is asked, and what it reports."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import Field, ValidationError, field_validator

from schemas.frozen import Frozen
from schemas.study.estimation import known_estimators
from sslr.errors import InputError


class SimulationSettings(Frozen):
    """Runs designs × sizes × estimators × repetitions; or a study's own records; or the paper's tables."""

    name: str | None = Field(default=None, min_length=1)
    study: str | None = None
    paper: bool = False
    bends: bool = False
    """Whether to plant an outcome that bends too. A study with `adjust: flexible` gets one anyway."""
    designs: list[str] = []
    labeled: list[Annotated[int, Field(ge=20)]] = []
    unlabeled: list[Annotated[int, Field(ge=0)]] = []
    estimators: list[str] = []
    repetitions: int | None = Field(default=None, ge=1)
    repeats: int = Field(default=1, ge=1, le=1000)
    seed: int = Field(default=0, ge=0, lt=2**63)
    level: float = Field(default=0.95, gt=0, lt=1)

    _known_estimators = field_validator("estimators", mode="before")(known_estimators)

    @classmethod
    def checked(cls, **given: Any) -> "SimulationSettings":
        """Build the settings from the values that are not None, or say what is wrong with them."""
        try:
            settings = cls(**{key: value for key, value in given.items() if value is not None})
        except ValidationError as error:
            problems = (f"{item['loc'][0]}: {item['msg'].removeprefix('Value error, ')}" for item in error.errors())
            raise InputError("; ".join(problems)) from None
        if (settings.study or settings.paper) and (settings.designs or settings.labeled or settings.unlabeled):
            raise InputError("A study, or the paper's tables, set the designs and sizes themselves. Leave those out.")
        if settings.study and settings.paper:
            raise InputError("Choose a study or the paper's tables, not both.")
        if settings.bends and not settings.study:
            raise InputError("Bends are planted on a study's own records. Name a study.")
        return settings


class Measured(Frozen):
    value: float
    error: float | None
    """The Monte Carlo standard error; None from a single repetition."""


class PowerPoint(Frozen):
    shift: float
    """h in H₀: θ = θ₀ + h."""
    rejection: Measured


class Performance(Frozen):
    """One estimator on one design. The figures are over the repetitions that did not fail."""

    design: str
    description: str
    theta: float
    labeled: int
    unlabeled: int | None
    """None where the count is small enough to be suppressed."""
    estimator: str
    repetitions: int
    failed: int
    not_converged: int
    errors: list[str]
    bias: Measured | None
    rmse: Measured | None
    length: Measured | None
    coverage: Measured | None
    power: list[PowerPoint]
    verdict: str


class SimulationReport(Frozen):
    simulation: str
    version: int
    report: str = ""
    """The page's path. It is not stored, so a home can be moved."""
    created_at: datetime
    settings: SimulationSettings
    data_fingerprint: str | None
    code_fingerprint: str
    packages: dict[str, str]
    results: list[Performance]
