"""Coverage of a timed event's risk difference, event-free time and rate ratio.

Each cohort goes through the pipeline once, up to its moments. Its charts are then drawn again and again.
"""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import yaml

from benchmarks.common import over_draws, table
from benchmarks.review_designs import SHARED_DATA
from benchmarks.sizes import sized, some
from benchmarks.timed_designs import REAL, SIMULATED, Cohort
from flows.pipeline import Pipeline
from flows.runtime.stages import Stages
from schemas.cohort import LabeledCohort
from schemas.roles import Role
from schemas.study.loading import load_study
from schemas.study.model import Study
from sslr.data.queue import draw_queue
from sslr.data.rows import Rows
from sslr.data.sampling import Sampling
from sslr.estimators.group_means import group_means
from sslr.estimators.regression import fit_sample
from tasks.cohorts.followed import with_follow_up
from tasks.commands.sample.worth import Worth, queue_sizes
from tasks.estimate.questions import questions_of
from tasks.estimate.timed import Measures
from tasks.storage.follow_up import StoredFollowUp
from tasks.storage.labels import load_roster
from tasks.storage.outcome_data import OutcomeData
from tasks.storage.warehouse import open_home

CHARTS = 400
WAYS = ("At random", "By strata", "From the queue")
COHORTS, DRAWS = 50, 500
DESIGNS = SIMULATED | (REAL if SHARED_DATA.exists() else {})
Maker = Callable[[np.random.Generator], Cohort]


@contextmanager
def _prepared(cohort: Cohort, labeled: np.ndarray, **keys: object) -> Iterator[tuple[Study, OutcomeData]]:
    """Without ids, the patients' keys are in the order of the rows."""
    with tempfile.TemporaryDirectory() as folder:
        records = cohort.table.copy()
        records[cohort.from_charts] = records.loc[labeled, cohort.from_charts]
        records.to_parquet(f"{folder}/rows.parquet")
        keys = cohort.study | {"data": "rows.parquet", "estimators": ["auto"], "repeats": 1} | keys
        Path(folder, "study.yaml").write_text(yaml.safe_dump(keys))
        study = load_study(f"{folder}/study.yaml")
        with Pipeline(study, open_home(f"{folder}/home"), Stages()) as pipeline:
            yield study, pipeline.run_through("moments").outcomes[0]


def _intervals(study: Study, outcome: OutcomeData, labeled: LabeledCohort) -> np.ndarray:
    """Return the estimate and its ends for the risk difference, the event-free time and the rate ratio."""
    [question] = questions_of(study, outcome.dataset, labeled)
    sample = question.sample(study, outcome.population)
    risk = fit_sample(sample, "auto", [0])
    means = group_means(sample, risk, question.outcome_values, question.exposure_values == 1, study.level, True)
    found = Measures(question, study, outcome.population, sample, means).event_free_time(splits=1)
    time, ratio = found.event_free_time, found.rate_ratio
    rates = [np.nan] * 3 if ratio is None else [ratio.estimate, ratio.low, ratio.high]
    return np.array([[risk.estimate, *risk.conf_int()], [time.estimate, *time.conf_int()], rates])


def _true_values(cohort: Cohort) -> np.ndarray:
    """Weight the patients' true means as the estimator does."""
    z, controls = cohort.table.z.to_numpy(), np.column_stack([cohort.table.filter(regex="^w"), cohort.table.z * 0 + 1])
    left = z - controls @ np.linalg.solve(controls.T.astype(float) @ controls, controls.T @ z)
    exposed, unexposed = (left[z == flag] @ cohort.true_means[z == flag] / left[z == flag].sum() for flag in (1, 0))
    return np.array([*(exposed - unexposed), exposed[0] / exposed[1] / (unexposed[0] / unexposed[1])])


def _drawn(
    way: str, strata: np.ndarray, sizes: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, Sampling | None]:
    patients = len(strata)
    if way == "At random":
        return rng.permutation(patients) < CHARTS, None
    if way == "By strata":
        levels, chosen = np.unique(strata), np.zeros(patients, bool)
        for stratum in levels:
            chosen[rng.permutation(np.flatnonzero(strata == stratum))[: CHARTS // len(levels)]] = True
        return chosen, Sampling.stratified(strata, chosen).take(chosen)
    first, queue = draw_queue(np.arange(patients, dtype=np.uint64), sizes, CHARTS, int(rng.integers(2**62)))
    chosen = np.isin(np.arange(patients), first)
    return chosen, Sampling(queue.chances(np.ones(CHARTS, bool), sizes)[chosen])


def _of_a_cohort(make: Maker, draws: int, seed: int) -> np.ndarray:
    """For each way, draw and measure: whether it covers, its length, and its error."""
    rng = np.random.default_rng([24, seed])
    cohort = make(rng)
    everyone = np.ones(len(cohort.table), bool)
    with _prepared(cohort, everyone, reviewed=[], surrogates=[]) as (study, whole):
        times, layout = StoredFollowUp.load(whole.dataset.follow_up).outcome, whole.dataset.layout
        truth = _intervals(study, whole, whole.cohort)[:, 0] if cohort.true_means is None else _true_values(cohort)
        known = {each.name: whole.cohort.values(each) for each in (layout.outcome, *layout.with_role(Role.EXPOSURE))}
    with _prepared(cohort, rng.permutation(len(everyone)) < CHARTS) as (study, outcome):
        dataset, keys = outcome.dataset, load_roster(outcome.dataset).keys
        replace(StoredFollowUp.load(dataset.follow_up), outcome=times).save(Path(dataset.follow_up))
        charts = np.column_stack([known[name] for name in dataset.layout.from_charts])
        rows = Rows.concatenate(list(outcome.population.patients))
        sizes = queue_sizes([Worth(study, outcome, keys)], keys[:0])
        found = []
        for way in np.repeat(WAYS, draws):
            chosen, sampling = _drawn(way, cohort.strata, sizes, rng)
            labeled = LabeledCohort(rows.take(chosen), charts[chosen], None, sampling)
            labeled = with_follow_up(dataset, labeled, chosen, settled=None)
            estimate, low, high = _intervals(study, outcome, labeled).T
            found.append(
                [np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high)), high - low, estimate - truth, truth]
            )
    return np.reshape(found, (len(WAYS), draws, 4, 3))


def coverage() -> Iterator[str]:
    """The spread is 3.92 times the root mean square error: the length of an interval that knew it."""
    shares = ["Risk, %", "Time, %", "Ratio, %", "No ratio, %"]
    yield table(["Design", "Charts", "θ", "Bias", "Length", "Spread", *shares], [])
    for name, make in some(DESIGNS.items()):
        # A real cohort is the same each time, and is prepared once for each core.
        cohorts = COHORTS if name in SIMULATED else 2
        found = over_draws(partial(_of_a_cohort, make, sized(DRAWS // cohorts, 1)), range(cohorts))
        for way, own in zip(WAYS, found.swapaxes(0, 1), strict=True):
            covered, length, error, truth = np.nanmean(own, axis=(0, 1))
            spread = 3.92 * np.sqrt(np.mean(own[:, :, 2, 0] ** 2))
            cells = [name, way, f"{truth[0]:.3f}", f"{error[0]:+.3f}", f"{length[0]:.3f}", f"{spread:.3f}"]
            cells += [f"{100 * share:.1f}" for share in (*covered, np.isnan(own[:, :, 0, 2]).mean())]
            yield f"| {' | '.join(cells)} |"
