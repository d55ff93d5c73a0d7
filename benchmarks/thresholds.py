"""The measurements behind `WORTH_THREADS` and `SECONDS_TO_SEND_A_CELL`."""

import tempfile
from collections.abc import Iterator
from functools import partial
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import sslr
from benchmarks.common import table, timed
from benchmarks.sizes import sized, some
from sslr.data.inputs import read_inputs
from sslr.data.sample import Sample
from sslr.estimators.regression import Regression, estimate_split
from sslr.solvers import threads
from tasks.cluster import open_executor
from tasks.storage.warehouse import open_home


def _draw(width: int) -> tuple[np.ndarray, ...]:
    random, rows = np.random.default_rng(0), 4 * width + 400
    w = random.standard_normal((rows, width))
    z = 0.3 * w[:, :10].sum(axis=1) + random.standard_normal(rows)
    return np.where(np.arange(rows) < 400, z + w[:, 0] + random.standard_normal(rows), np.nan), z, w


def blas_threads() -> Iterator[str]:
    rows = []
    for width in some((250, 500, 1000, 1500, 2000, 3000)):
        fit, seconds = partial(sslr.fit, *_draw(width)), []
        for worth in (np.inf, 0):
            with threadpool_limits(2, "blas"), patch.object(threads, "WORTH_THREADS", worth):
                seconds.append(timed(fit, 3)[0])
        rows.append([width, *(f"{each:.2f}" for each in seconds)])
    yield table(["Controls", "One thread, s", "Two threads, s"], rows)


def fitted_sample(width: int) -> Sample:
    sample = Regression.in_memory(read_inputs(*_draw(width))).sample_for("auto")
    estimate_split(sample, "auto", 0)
    return sample


def sending() -> Iterator[str]:
    """This sample carries its folds' moments too, which a study's sample leaves in storage."""
    with tempfile.TemporaryDirectory() as home, open_executor(open_home(home), workers=2) as executor:
        client = executor.client
        first, second = client.nthreads()
        for width in sized((1000, 2500), (20,)):
            sample = client.submit(fitted_sample, width, workers=first)
            client.submit(id, sample, workers=first).result()
            seconds = timed(client.submit(bool, sample, workers=second).result)[0]
            yield f"Sending a sample of {width} controls: {seconds:.2f} s, or {seconds / width**2:.1e} s a cell"
