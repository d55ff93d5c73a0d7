"""The pass over the unlabeled rows."""

import tempfile
from collections.abc import Iterator
from functools import partial, reduce
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from benchmarks.common import prepared, ratio_line, require, timed
from benchmarks.scale_data import TINY_SHAPE, write_dense
from benchmarks.sizes import sized
from sslr.data.moments import Moments, fold_moments
from sslr.data.rows import Rows
from tasks.cluster.executor import InProcess
from tasks.moments.stage import reduce_shards
from tasks.storage.population import Patients
from tasks.storage.shards.reading import load_shard

ROWS = sized(1_000_000, TINY_SHAPE[0])


def dense() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder, prepared(write_dense(Path(folder), ROWS, 499)[0]) as dataset:
        shards = dataset.shards
        x = np.ascontiguousarray(np.vstack([load_shard(shard).to_array() for shard in shards]))
        ours, folds = timed(lambda: list(reduce_shards(Patients(shards), x.shape[1], InProcess())), 3)
    theirs, gram = timed(lambda: x.T @ x, 3)
    whole = reduce(Moments.merge, folds)
    require(np.allclose(whole.scatter + ROWS * np.outer(whole.mean, whole.mean), gram), "dense moments")
    yield ratio_line("Moments of 1,000,000 × 500 from shards", ours, "BLAS in memory", theirs, "at most 2.5×")


def sparse() -> Iterator[str]:
    rng, size = np.random.default_rng(0), sized(100_000, ROWS)
    ours = theirs = 0.0
    for start in range(0, ROWS, size):
        codes = sp.random_array(
            (size, 2000), density=0.01, format="csr", rng=rng, data_sampler=lambda size: np.ones(size)
        )
        rows = Rows(rng.standard_normal((size, 1)), codes, np.arange(start, start + size, dtype=np.uint64))
        seconds, found = timed(partial(fold_moments, rows, 0))
        ours += seconds
        seconds, expected = timed(partial(fold_moments, Rows(rows.to_array(), None, rows.keys), 0))
        theirs += seconds
        require(np.allclose(found[0].scatter, expected[0].scatter), "sparse moments")
    yield ratio_line("Moments of 1,000,000 × 2,000 codes at 1%", ours, "the dense route", theirs, "10×")
