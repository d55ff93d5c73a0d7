"""A review by a team: coverage where each reviewer stops elsewhere, the intervals of agreement, and untouched rows."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.stats import norm

from benchmarks.common import over_draws, table
from benchmarks.review_designs import SHARED_DATA, SIMULATED, queue_sizes
from benchmarks.reviews import cell, fitter
from benchmarks.sizes import some
from sslr.data.queue import draw_queue
from sslr.diagnostics.reviewers import intraclass_correlation, kappa
from sslr.diagnostics.runs import least_likely_run, runs_in
from tasks.commands.sample.dealing import Deal, dealt
from tasks.sources.queue_codes import Entry
from tasks.validate.untouched import FALSE_ALARMS, FALSE_REFUSALS

DRAWS, QUICK_DRAWS = 500, 2_000
QUEUE = 800
# How many rows of their own lists the reviewers have done.
STOPS = {"Two, at 240 each": (240, 240), "Two, at 400 and 40": (400, 40), "Three, at 300, 100 and 0": (300, 100, 0)}


def covered_by(stops: tuple[int, ...], length: int = QUEUE) -> np.ndarray:
    """Which rows of a dealt queue are done."""
    names = [str(number) for number in range(len(stops))]
    entries = [Entry(position, 1, 0, 0, 0, 0, 0, 0, str(position)) for position in range(1, length + 1)]
    rows, covered = dealt(entries, [], Deal(names, 0.2), is_extension=False), np.zeros(length, bool)
    for name, stop in zip(names, stops, strict=True):
        covered[[int(row.id) - 1 for row in rows if row.reviewer == name][:stop]] = True
    return covered


def _dealt_draw(name: str, seed: int) -> list[list[float]]:
    cohort = SIMULATED[name](np.random.default_rng([11, seed]))
    fit, sizes, found = fitter(cohort), queue_sizes(cohort), []
    first, queue = draw_queue(np.arange(len(sizes), dtype=np.uint64), sizes, QUEUE, seed)
    for covered in map(covered_by, STOPS.values()):
        labeled = np.isin(np.arange(len(sizes)), first[covered])
        found.append(fit(labeled, {"probabilities": queue.chances(covered, sizes)}))
    return found


def stopping() -> Iterator[str]:
    names = some(("rare-drug", "several"))
    found = [over_draws(partial(_dealt_draw, name), range(DRAWS)) for name in names]
    rows = [
        [label, covered_by(stops).sum(), *(cell(each[:, at]) for each in found)]
        for at, (label, stops) in enumerate(STOPS.items())
    ]
    yield table(["Reviewers", "Charts", *(f"`{name}`" for name in names)], rows)


def _verdicts(prevalence: float, error: float, reviewers: int, rng: Generator, charts: int) -> np.ndarray:
    ratings = 1.0 * ((rng.random((charts, 1)) < prevalence) ^ (rng.random((charts, reviewers)) < error))
    return _two_of_each(ratings, rng)


def _amounts(slips: float, reviewers: int, rng: Generator, charts: int) -> np.ndarray:
    errors = rng.standard_normal((charts, reviewers)) * (rng.random((charts, reviewers)) < slips) * 0.4 / slips**0.5
    return _two_of_each(rng.standard_normal((charts, 1)) + errors, rng)


def _two_of_each(ratings: np.ndarray, rng: Generator) -> np.ndarray:
    return np.where(rng.random(ratings.shape).argsort(axis=1) < 2, ratings, np.nan)


def _true_kappa(prevalence: float, error: float) -> float:
    yes = prevalence * (1 - error) + (1 - prevalence) * error
    return 1 - error * (1 - error) / (yes * (1 - yes))


RATINGS = {
    "Kappa, a common answer": (partial(_verdicts, 0.3, 0.05, 2), kappa, _true_kappa(0.3, 0.05)),
    "Kappa, a rare answer": (partial(_verdicts, 0.05, 0.01, 2), kappa, _true_kappa(0.05, 0.01)),
    "Kappa, four reviewers": (partial(_verdicts, 0.3, 0.05, 4), kappa, _true_kappa(0.3, 0.05)),
    "Correlation, normal errors": (partial(_amounts, 1, 2), intraclass_correlation, 1 / 1.16),
    "Correlation, four reviewers": (partial(_amounts, 1, 4), intraclass_correlation, 1 / 1.16),
    "Correlation, slips in a tenth": (partial(_amounts, 0.1, 2), intraclass_correlation, 1 / 1.16),
}


def _covers(name: str, charts: int, seed: int) -> float:
    draw, compute, truth = RATINGS[name]
    found = compute(draw(np.random.default_rng([26, seed]), charts), 0.95)
    return np.nan if found.low is None else found.low <= truth <= found.high


def agreement() -> Iterator[str]:
    sizes = (40, 100, 400)
    rows = [
        [name, *(f"{100 * np.nanmean(over_draws(partial(_covers, name, n), range(QUICK_DRAWS))):.1f}" for n in sizes)]
        for name in RATINGS
    ]
    yield table(["Statistic", *(f"{charts} charts" for charts in sizes)], rows)
    if SHARED_DATA.exists():
        yield from _cardiologists()


def _cardiologists() -> Iterator[str]:
    from statsmodels.stats.inter_rater import cohens_kappa

    readings, rows = pd.read_csv(SHARED_DATA / "ecg_raters.csv"), []
    for finding in ("1dAVb", "RBBB", "LBBB", "SB", "AF", "ST"):
        first, second = (readings[f"cardiologist{number}_{finding}"] for number in (1, 2))
        ours = kappa(np.column_stack([first, second]).astype(float), 0.95)
        theirs = cohens_kappa(pd.crosstab(first, second).to_numpy())
        half = norm.ppf(0.975) * theirs.std_kappa
        figures = ((ours.value, ours.low, ours.high), (theirs.kappa, theirs.kappa - half, theirs.kappa + half))
        rows.append([finding, *("{:.3f} ({:.2f} to {:.2f})".format(*each) for each in figures)])
    yield table(["Finding", "sslr", "statsmodels"], rows)


def _run_chance(prevalence: float, read: int, seed: int) -> float:
    """Of 400 rows, those past `read` hold a 0. The surrogate finds 80% of the events."""
    rng = np.random.default_rng([27, seed])
    events = rng.random(400) < prevalence
    flags = rng.random(400) < np.where(events, 0.8, 0.05)
    values, strata = 1.0 * (events & (np.arange(400) < read)), 4 * flags + rng.integers(0, 4, 400)
    run = least_likely_run(values, strata, runs_in(values, np.arange(400)))
    return run.p_value if run else 1.0


def untouched() -> Iterator[str]:
    rows, stops = [], (400, 350, 200)
    for prevalence in (0.05, 0.2, 0.5):
        chances = [over_draws(partial(_run_chance, prevalence, read), range(QUICK_DRAWS)) for read in stops]
        shares = [(100 * np.mean(each < FALSE_ALARMS), 100 * np.mean(each < FALSE_REFUSALS)) for each in chances]
        rows.append([f"{prevalence:.0%}", *("{:.1f} ({:.1f})".format(*each) for each in shares)])
    yield table(["Events", "All 400 read", "50 untouched", "200 untouched"], rows)
