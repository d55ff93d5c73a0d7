import pyarrow as pa
import pytest

from tasks.storage.packing import packed, unpacked


@pytest.mark.parametrize(
    ("cells", "stored_as"),
    [
        (pa.array([0.5, None, -3.0]), pa.float32()),
        (pa.array([1.0, None, -128.0]), pa.int8()),
        (pa.array([1.0] * 500 + [257.0]), pa.int16()),
        (pa.array([1.0] * 500 + [2.0**16 + 1]), pa.float32()),
        (pa.array([1.0] * 500 + [float("inf")]), pa.float32()),
        (pa.array([1.0] * 500 + [0.1]), pa.float64()),
        (pa.array([0.5, 0.1]), pa.float64()),
        (pa.array([1e300, 1.0]), pa.float64()),
        (pa.array([2.0**24 + 1]), pa.float64()),
        (pa.array([-128, None, 127]), pa.int8()),
        (pa.array([0, 128]), pa.int16()),
        (pa.array([-(2**31), 0]), pa.int32()),
        (pa.array([2**31]), pa.int64()),
        (pa.array([None, None], pa.int64()), pa.int64()),
        (pa.array([], pa.int32()), pa.int32()),
        (pa.array(["1", "2"]), pa.string()),
    ],
)
def test_a_column_is_narrowed_only_as_far_as_it_comes_back_whole(cells, stored_as):
    table = pa.table({"cells": cells})
    assert packed(table)["cells"].type == stored_as
    assert unpacked(packed(table)).equals(table, check_metadata=True)
