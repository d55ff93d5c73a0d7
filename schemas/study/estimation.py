"""The study keys that steer estimation, as against those that describe the data."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from schemas.learned import Adjustment
from schemas.study.acceptance import Accepted
from sslr.estimators.registry import DEFAULT_ESTIMATORS, METHODS, method_named


class Masking(BaseModel):
    """Hide labels at random, repeatedly, and compare with the estimate from all of them."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    keep: list[Annotated[float, Field(gt=0, allow_inf_nan=False)]] = Field(min_length=1)
    """Labels to keep: a fraction up to 1, or a number above 1."""
    repetitions: int = Field(default=100, ge=1, le=10_000)

    @field_validator("keep", mode="before")
    @classmethod
    def _read_amounts(cls, keep: Any) -> list[Any]:
        amounts = keep if isinstance(keep, list) else [keep]
        return [_fraction(amount) if isinstance(amount, str) else amount for amount in amounts]


def _fraction(text: str) -> float:
    numerator, _, denominator = text.partition("/")
    try:
        return float(numerator) / float(denominator or 1)
    except (ValueError, ZeroDivisionError):
        raise ValueError("write a number of labels such as 300, or a fraction such as 0.5 or 1/3") from None


def known_estimators(names: Any) -> list[str]:
    """Return one name or several as a list, in lower case and without repeats. Refuse an unknown one."""
    written = names if isinstance(names, list) else [names]
    listed = [str(name).strip().lower() for name in written]
    for name in listed:
        method_named(name)
    return list(dict.fromkeys(listed))


def loosely_stopped(estimators: Sequence[str], is_masked: bool) -> set[str]:
    """Return those of a study's estimators that are only compared with the answer, and so may stop their splits sooner.

    The first gives the answer, with and without the unlabeled rows. The diagnostics rest on `auto`.
    Masking measures each estimator against its own result, whose noise would pass for a bias.
    """
    first = estimators[0]
    return set() if is_masked else set(estimators) - {first, METHODS[first].supervised_form, "auto"}


class AnalysisSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    estimators: list[str] = Field(default=list(DEFAULT_ESTIMATORS), min_length=1)
    seed: int = Field(default=0, ge=0, lt=2**63)
    repeats: int = Field(default=25, ge=1, le=1000)
    stop_early: bool = False
    """Whether an estimator may stop short of `repeats` once it is steady. True by default if `repeats` is not given."""
    level: float = Field(default=0.95, gt=0, lt=1)
    variance: Literal["shift", "common"] = "shift"
    """For ss-sr: whether the exposure's noise may differ between the cohorts."""
    adjust: Adjustment = "linear"
    adjust_for_other_exposures: bool = True
    masking: Masking | None = None
    target_width: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    """Of the whole interval, in the estimate's units."""
    min_count: int = Field(default=5, ge=1)
    """Reports suppress counts from 1 to one below this."""
    accept: Accepted = {}
    """Warnings that describe what is intended, by kind."""

    _known_estimators = field_validator("estimators", mode="before")(known_estimators)

    @model_validator(mode="before")
    @classmethod
    def _stop_early_by_default(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        return {"stop_early": "repeats" not in keys} | keys
