"""Learns further controls on a sample of the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sslr.arrays import Floats, Ints
from sslr.data.inputs import Inputs
from sslr.data.rows import Rows
from sslr.data.splits import FOLDS, hashed_folds
from sslr.estimators.projection.ridge_residual import MAX_RANK_SHARE
from sslr.flexible.bends import Bends
from sslr.flexible.fit import Fit
from sslr.flexible.search import FEWEST_ROWS, ROWS_PER_TERM, Search
from sslr.flexible.selection import Bases, drawn_rows, standardised
from sslr.flexible.table import GrowingTable
from sslr.flexible.trees import Trees, corners
from sslr.solvers.threads import blas_threads_for

MOST_ROWS, MOST_COLUMNS = 40_000, 600
# Of the controls that are looked at, and of all the dense columns of the sample.
MOST_CELLS, MOST_CELLS_HELD = 10_000_000, 40_000_000
MOST_EXPOSURES, MOST_PREDICTORS = 12, 4
# The t² from which the trees' held-out prediction is a control.
TREES_EVIDENCE = 4.0
TOO_FEW_ROWS = (
    "The patients are too few beside the controls to learn what bends, so the result is adjusted along straight lines "
    "only, or nearly so. More unlabeled patients would change that."
)


@dataclass(frozen=True)
class Syllabus:
    """Which columns of the rows teach, and how much the study can pay for what is learned."""

    controls: Sequence[int] = field(repr=False)
    exposures: Sequence[int]
    """Those that everyone has."""
    predictors: Sequence[int]
    """The surrogates, and an outcome that everyone has. The most useful come first."""
    patients: int
    """The fewest that one regression will have."""
    seed: int

    def sample_size(self, dense_width: int) -> int:
        """Say how many rows to learn from at most."""
        width = max(min(len(self.controls), MOST_COLUMNS), 1)
        return min(MOST_ROWS, MOST_CELLS // width, MOST_CELLS_HELD // max(dense_width, 1))


@dataclass(frozen=True, repr=False)
class Lesson:
    bends: Bends
    had_room: bool
    """Whether the rows afforded as many terms as a study usually needs."""
    predictions: dict[int, Floats] = field(default_factory=dict)
    """Of the exposures and predictors by their columns, in each row of the sample from the other rows."""


def with_bends(inputs: Inputs, seed: int) -> tuple[Inputs, Lesson]:
    """Learn further controls from all the rows, and put them after the dense columns."""
    rows, columns = inputs.rows, inputs.columns
    exposures = [] if columns.exposure is None else [columns.exposure]
    known_outcome = [] if columns.outcome is None else [columns.outcome]
    syllabus = Syllabus(columns.controls, exposures, [*known_outcome, *columns.surrogates], len(rows), seed)
    first = rows.dense.shape[1]
    lesson = learn(drawn_rows(rows, syllabus.sample_size(first) / len(rows), seed), syllabus)
    count = lesson.bends.count
    controls = [column if column < first else column + count for column in columns.controls]
    widened = replace(
        inputs,
        rows=replace(rows, dense=np.column_stack([rows.dense, lesson.bends.of(rows)])),
        columns=replace(columns, controls=[*controls, *range(first, first + count)]),
    )
    return widened, lesson


def learn(sample: Rows, syllabus: Syllabus) -> Lesson:
    """Learn how the exposures and the predictors bend with the controls, as far as the rows afford."""
    # On one thread, so that no rounding, and so no choice of a term, depends on the machine's cores.
    with blas_threads_for(MOST_COLUMNS):
        return _learn(sample, syllabus)


def _learn(sample: Rows, syllabus: Syllabus) -> Lesson:
    exposures = _varying(sample, syllabus.exposures)[:MOST_EXPOSURES]
    taught = [*exposures, *_varying(sample, syllabus.predictors)[:MOST_PREDICTORS]]
    targets = standardised(sample.dense[:, taught])
    bases = Bases.chosen(sample, np.array(syllabus.controls, np.intp), targets, MOST_COLUMNS)
    table = bases.of(sample)
    bends = Bends(bases, table.mean(axis=0), table.std(axis=0), syllabus.seed)
    # The further controls must leave rows enough for least squares.
    room = int(MAX_RANK_SHARE * syllabus.patients) - len(syllabus.controls)
    if room <= 0 or len(sample) < FEWEST_ROWS or not len(bases):
        return Lesson(bends, had_room=not len(bases))

    controls = (table - bends.mean) / bends.spread
    fit = Fit(controls, targets, len(exposures), sample.clusters)
    spare_rows = min(fit.spare_rows, syllabus.patients - len(syllabus.controls))
    most = min(room, spare_rows // ROWS_PER_TERM)
    search = Search(controls, fit, most - len(taught), spare_rows)
    search.run(corners)
    folds = hashed_folds(sample.split_keys, syllabus.seed)
    trees = _trees_for_the_rest(search.table, fit, folds) if most >= len(taught) else []
    raw = sample.dense[:, taught]
    predictions = raw - fit.held_out_errors() * raw.std(axis=0)
    return Lesson(
        bends=replace(bends, steps=tuple(search.table.steps), trees=tuple(trees)),
        had_room=most >= FEWEST_ROWS / ROWS_PER_TERM,
        predictions=dict(zip(taught, predictions.T, strict=True)),
    )


def _varying(sample: Rows, columns: Sequence[int]) -> list[int]:
    return [column for column in columns if np.ptp(sample.dense[:, column]) > 0]


def _trees_for_the_rest(table: GrowingTable, fit: Fit, folds: Ints) -> list[Trees]:
    if len(np.unique(folds)) < FOLDS:
        return []
    found, bases = [], table.columns(table.bases)
    for residual in fit.residuals.T:
        trees = Trees.of(bases, table.bases, residual, folds)
        predicted = trees.predictions(bases, folds)
        if predicted @ residual > 0 and fit.evidence(predicted[:, None])[0] > TREES_EVIDENCE and fit.add(predicted):
            found.append(trees)
    return found
