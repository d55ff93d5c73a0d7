from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from sslr.data import moments
from sslr.data.moments import Moments, fold_moments, moments_of_blocks
from sslr.data.rows import Rows
from sslr.data.splits import hashed_folds


def rows_of(dense, sparse=None):
    return Rows(dense, sparse, np.arange(len(dense), dtype=np.uint64))


def moments_of(rows):
    return reduce(Moments.merge, moments.fold_moments(rows, seed=0))


def assert_describes(found, x):
    precise = x.astype(np.longdouble) - x[0]
    centred = (precise - precise.mean(axis=0)).astype(float)
    assert found.count == len(x)
    np.testing.assert_allclose(found.mean, x[0] + precise.mean(axis=0).astype(float), rtol=1e-13, atol=1e-12)
    np.testing.assert_allclose(found.scatter, centred.T @ centred, rtol=1e-5, atol=1e-4)


@settings(max_examples=50, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 1000), st.integers(0, 39), st.sampled_from([0, 1e3, 1e9]))
def test_parts_merge_to_the_whole(seed, cut, origin):
    x = np.random.default_rng(seed).standard_normal((40, 4)) + np.array([0, origin, 0, -origin])
    first, second = moments_of(rows_of(x[:cut])), moments_of(rows_of(x[cut:]))
    assert_describes(first.merge(second), x)


@pytest.mark.parametrize("density", [0.01, 0.5])
def test_sparse_columns_give_the_same_moments_even_when_one_is_a_timestamp(density, monkeypatch):
    monkeypatch.setattr(moments, "CHUNK_CELLS", 1000)
    rng = np.random.default_rng(0)
    dense, codes = rng.standard_normal((500, 2)), (rng.random((500, 40)) < density).astype(float)
    codes[:, 7] = 1e9 + rng.standard_normal(500)
    assert_describes(moments_of(rows_of(dense, sp.csr_array(codes))), np.hstack([dense, codes]))


def test_a_constant_column_has_exactly_no_scatter():
    assert not moments_of(rows_of(np.full((77, 1), 0.1))).scatter.any()


def test_folds_follow_keys_and_clusters_not_row_order():
    rng = np.random.default_rng(0)
    rows = rows_of(rng.standard_normal((300, 3)))
    for first, second in zip(fold_moments(rows, 1), fold_moments(rows.take(rng.permutation(300)), 1), strict=True):
        np.testing.assert_allclose(first.scatter, second.scatter)
    assert [fold.count for fold in fold_moments(rows, 1)] != [fold.count for fold in fold_moments(rows, 2)]
    clustered = Rows(rows.dense, None, rows.keys, rows.keys // np.uint64(30))
    assert all(fold.count % 30 == 0 for fold in fold_moments(clustered, 1))


def test_blocks_of_any_density_and_layout_add_up_to_the_whole():
    random = np.random.default_rng(0)
    dense = random.standard_normal((300, 3)) + 1e6
    codes = (random.random((300, 70)) < np.repeat([0.01, 0.6, 0.02], 100)[:, None]) * random.normal(size=(300, 70))
    keys = np.arange(300, dtype=np.uint64)
    parts = [slice(0, 100), slice(100, 200), slice(200, 300)]
    for order in (parts, parts[1:] + parts[:1]):
        blocks = [
            Rows(
                np.asfortranarray(dense[part]), sp.csr_array(codes[part]), keys[part], folds=hashed_folds(keys[part], 3)
            )
            for part in order
        ]
        for fold, found in enumerate(moments_of_blocks(blocks, range(5))):
            assert_describes(found, np.hstack([dense, codes])[hashed_folds(keys, 3) == fold])
