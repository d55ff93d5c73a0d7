"""What must be assumed of the outcome, or of a reviewed exposure, to forecast an interval before any review."""

from dataclasses import dataclass

import numpy as np

from sslr.arrays import Floats, higher_of_two
from sslr.errors import InputError

SENSITIVITY = PPV = CORRELATION = 0.8


@dataclass(frozen=True)
class Assumptions:
    prevalence: float | None = None
    sd: float | None = None
    sensitivity: float | None = None
    specificity: float | None = None
    correlation: float | None = None


@dataclass(frozen=True, repr=False)
class AssumedNoise:
    variance: float
    left: Floats
    """For each patient, the variance that the surrogate leaves."""
    statement: str


def assumed_noise(assumed: Assumptions, surrogate: Floats | None, rows: int, noun: str = "outcome") -> AssumedNoise:
    """Derive a variable's noise from the assumptions. Where they are silent, take it to be like its `surrogate`."""
    flags = None if surrogate is None else higher_of_two(surrogate)
    is_of_flags = assumed.sensitivity is not None or assumed.specificity is not None
    if is_of_flags or (flags is not None and assumed.sd is None and assumed.correlation is None):
        return _noise_of_yes_or_no(assumed, flags, rows, noun)
    if assumed.prevalence is not None:
        variance = assumed.prevalence * (1 - assumed.prevalence)
        outcome = f"a prevalence of {assumed.prevalence:.1%}"
    elif assumed.sd is not None:
        variance = assumed.sd**2
        outcome = f"a standard deviation of {np.sqrt(variance):.3g}"
    elif surrogate is not None:
        variance = float(np.var(surrogate))
        outcome = f"a standard deviation of {np.sqrt(variance):.3g} (the surrogate's)"
    else:
        raise InputError(
            f"With too few labels and no surrogate, nothing tells how the {noun} varies. "
            f"Give --prevalence for a yes-or-no {noun}, or --sd for any other."
        )
    correlation = assumed.correlation
    if correlation is None:
        correlation = 0.0 if surrogate is None else CORRELATION
    accuracy = f"a surrogate that correlates {correlation:g} with it" if correlation else "no surrogate"
    return AssumedNoise(
        variance, np.full(rows, variance * (1 - correlation**2)), f"an {noun} with {outcome}, and {accuracy}"
    )


def _noise_of_yes_or_no(assumed: Assumptions, flags: np.ndarray | None, rows: int, noun: str) -> AssumedNoise:
    sensitivity = assumed.sensitivity or SENSITIVITY
    specificity = assumed.specificity
    risk = assumed.prevalence
    if flags is None and (risk is None or specificity is None):
        raise InputError(
            "Without a yes-or-no surrogate in the study, give --prevalence, --sensitivity and --specificity."
        )
    share = 0.0 if flags is None else float(flags.mean())
    if risk is None:
        if specificity is None:
            risk = share * PPV / sensitivity
        else:
            risk = (share + specificity - 1) / max(sensitivity + specificity - 1, 1e-9)
    if specificity is None and 0 < risk < 1:
        specificity = 1 - (share - sensitivity * risk) / (1 - risk)
    if specificity is None or not (0 < risk < 1 and 0 < specificity <= 1 + 1e-9):
        raise InputError(
            f"The surrogate flags {share:.1%} of the patients, which the assumed prevalence, sensitivity and "
            "specificity cannot give. Change one of them, or state all three."
        )
    flagged = sensitivity * risk + (1 - specificity) * (1 - risk)
    risks = np.array([(1 - sensitivity) * risk / max(1 - flagged, 1e-12), sensitivity * risk / flagged])
    variances = risks * (1 - risks)
    left = np.full(rows, variances @ [1 - flagged, flagged]) if flags is None else variances[flags.astype(np.intp)]
    statement = (
        f"a yes-or-no {noun} with a prevalence of {risk:.1%}, and a surrogate with a sensitivity of "
        f"{sensitivity:.0%} and a specificity of {specificity:.1%}"
    )
    return AssumedNoise(risk * (1 - risk), left, statement)
