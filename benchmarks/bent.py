"""Coverage, length and bias of `adjust="flexible"`, and the check of linear studies, with bends and without."""

import importlib.util
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.bent_designs import BENT, STRAIGHT, Cohort, acic
from benchmarks.common import over_draws, table
from benchmarks.review_designs import least_squares
from benchmarks.sizes import IS_TINY, sized, some
from sslr.data.inputs import Inputs, read_inputs
from sslr.data.moments import fold_moments
from sslr.data.splits import hashed_folds
from sslr.data.standardising import Unlabeled
from sslr.estimators.regression import Regression
from sslr.flexible.check import ROWS_TO_CHECK, check_bends
from sslr.flexible.learning import with_bends
from sslr.flexible.selection import drawn_rows

COLUMNS = ("Linear", "Flexible", "Linear, a surrogate", "Flexible, a surrogate")
Maker = Callable[[np.random.Generator], Cohort]


@dataclass(frozen=True)
class Draws:
    """Of the charts, in each cohort."""

    fitted: int
    checked: int
    """How many of the first also get the check, and DoubleML where that is compared."""


def _target_and_bias(cohort: Cohort, inputs: Inputs) -> tuple[float, float]:
    """The effect, weighted as the estimator weights it, and how far least squares is from that but for noise."""
    if cohort.mean is None:
        return float(cohort.effect[0]), np.nan
    controls = inputs.rows.to_array()[:, list(inputs.columns.controls)]
    controls = (controls - controls.mean(axis=0)) / np.maximum(controls.std(axis=0), 1e-9)
    target, found = (least_squares(each, cohort.z, controls) for each in (cohort.z * cohort.effect, cohort.mean))
    return target, found - target


def _summary(intervals: list[tuple[float, float]], target: float) -> list[float]:
    low, high = np.transpose(intervals)
    return [np.mean((low <= target) & (target <= high)), np.mean(high - low)]


def _on_charts(cohort: Cohort, inputs: Inputs, charts: list[np.ndarray], checked: int) -> list[float]:
    """Coverage, length, bias, the share of the checks that fire, and the target."""
    (target, bias), whole = _target_and_bias(cohort, inputs), fold_moments(inputs.rows, 0)
    drawn = drawn_rows(inputs.rows, ROWS_TO_CHECK / len(inputs.rows), 0)
    intervals, alarms = [], []
    for labeled in charts:
        own = inputs.rows.take(labeled)
        unlabeled = Unlabeled(whole.copy, tuple, hashed_folds(own.split_keys, 0))
        regression = Regression(own, cohort.y[labeled], unlabeled, inputs.columns)
        result = regression.fit("auto")
        intervals.append(result.conf_int())
        if len(alarms) < checked:
            alarms.append(check_bends(regression.sample_for("auto"), result, own, drawn, 0).fired)
    return [*_summary(intervals, target), bias, np.mean(alarms) if alarms else np.nan, target]


def _cohort_and_charts(make: Maker, draws: Draws, seed: int) -> tuple[Cohort, list[np.ndarray]]:
    rng = np.random.default_rng([23, seed])
    cohort = make(rng)
    return cohort, [rng.permutation(len(cohort.y)) < cohort.charts for _ in some(range(draws.fitted))]


def _linear_inputs(cohort: Cohort, labeled: np.ndarray) -> Iterator[Inputs]:
    """Without the surrogate, and then with it if there is one."""
    for surrogate in [None] if cohort.surrogate is None else [None, cohort.surrogate]:
        yield read_inputs(np.where(labeled, cohort.y, np.nan), cohort.z, cohort.w, surrogates=surrogate)


def _measured(make: Maker, draws: Draws, seed: int) -> list[list[float]]:
    """Measure each of the columns on the same charts. The learning is done once a cohort."""
    cohort, charts = _cohort_and_charts(make, draws, seed)
    found = []
    for linear in _linear_inputs(cohort, charts[0]):
        found.append(_on_charts(cohort, linear, charts, draws.checked))
        found.append(_on_charts(cohort, with_bends(linear, seed)[0], charts, 0))
    return found


def _row(name: str, found: np.ndarray, more: str = "") -> str:
    """Length (coverage), then the bias where it is known. For the check: alarms (the bias in standard errors)."""
    cells = [
        f"{length:.3g} ({100 * covered:.0f})" + ("" if np.isnan(bias) else f", {bias:+.3f}")
        for covered, length, bias, *_ in found
    ]
    alarms = [
        f"{100 * fired:.0f}" + ("" if np.isnan(bias) else f" ({3.92 * abs(bias) / length:.1f})")
        for _, length, bias, fired, _ in found[::2]
        if not np.isnan(fired)
    ]
    return f"| {name} | {' | '.join([*cells, '', ''][: len(COLUMNS)])} | {' / '.join(alarms)} |{more}"


def _simulated(designs: dict[str, Maker], cohorts: int, draws: Draws) -> Iterator[str]:
    yield table(["Design", *COLUMNS, "Check, %"], [])
    for name, make in some(designs.items()):
        yield _row(name, over_draws(partial(_measured, make, draws), range(cohorts)).mean(axis=0))


def _alarms_in(make: Maker, seed: int) -> list[float]:
    cohort, charts = _cohort_and_charts(make, Draws(fitted=1, checked=1), seed)
    return [_on_charts(cohort, linear, charts, 1)[3] for linear in _linear_inputs(cohort, charts[0])]


def false_alarms() -> Iterator[str]:
    """One draw in each cohort, since the draws of one cohort tend to warn together."""
    yield table(["Design", "Warnings in %, without a surrogate / with one"], [])
    for name, make in some(STRAIGHT.items()):
        rates = over_draws(partial(_alarms_in, make), range(100)).mean(axis=0)
        yield f"| {name} | {' / '.join(f'{100 * rate:.0f}' for rate in rates)} |"


bent = partial(_simulated, BENT, cohorts=10, draws=Draws(fitted=15, checked=1))
straight = partial(_simulated, STRAIGHT, cohorts=16, draws=Draws(fitted=12, checked=0))
_ACIC_DRAWS = Draws(fitted=100, checked=20)


def _acic_set(number: int) -> Maker:
    return sized(partial(acic, number=number), BENT["u-shape"])


def _of_acic_set(number: int) -> list[list[float]]:
    return _measured(_acic_set(number), _ACIC_DRAWS, number)


def _double_ml(number_and_target: tuple[int, float]) -> list[float]:
    """The partially linear model with boosted trees, from the labeled rows of the same draws."""
    import doubleml
    import lightgbm

    number, target = number_and_target
    cohort, charts = _cohort_and_charts(_acic_set(number), _ACIC_DRAWS, number)
    learner = lightgbm.LGBMRegressor(n_estimators=100, learning_rate=0.05, num_leaves=8, verbose=-1, n_jobs=1)
    intervals = []
    for labeled in charts:
        with warnings.catch_warnings(action="ignore"):
            data = doubleml.DoubleMLData.from_arrays(cohort.w[labeled], cohort.y[labeled], cohort.z[labeled])
            intervals.append(doubleml.DoubleMLPLR(data, learner, learner, n_folds=5).fit().confint().to_numpy()[0])
    return _summary(intervals, target)


def acic_sets() -> Iterator[str]:
    if not (IS_TINY or importlib.util.find_spec("causallib")):
        yield "Skipped: the sets come with the package causallib, which can be installed with --no-deps."
        return
    found = over_draws(_of_acic_set, range(1, 11))
    # It too estimates the effect weighted by Var(Z | W), which our best-informed fit comes closest to.
    theirs = over_draws(_double_ml, enumerate(found[:, -1, -1], 1))
    yield table(["Set", *COLUMNS, "Check, %", "DoubleML"], [])
    groups = {str(number + 1): [number] for number in range(len(found))}
    groups |= {"Odd sets, which settled the method": slice(0, 10, 2), "Even sets": slice(1, 10, 2), "All": slice(10)}
    for name, chosen in groups.items():
        covered, length = theirs[chosen].mean(axis=0)
        yield _row(name, found[chosen].mean(axis=0), f" {length:.3g} ({100 * covered:.0f}) |")
