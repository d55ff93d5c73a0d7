import numpy as np
import pandas as pd
import pytest

from sslr.flexible.count_climbing import Codes, by_chance, climbed


def margin_of(members, codes, residuals):
    sums, squares, sizes = (
        pd.DataFrame(residuals**power).groupby(codes[:, members].sum(axis=1)).sum().to_numpy() for power in (1, 2, 0)
    )
    noise = np.maximum(squares, sizes / 2)
    return ((sums**2 - noise) / (noise + 5)).sum() - by_chance(codes.shape[1], members.sum())


@pytest.mark.parametrize("start", [3, 6, 12])
def test_the_climb_ends_where_no_move_helps_and_reports_that_sets_margin(start):
    rng = np.random.default_rng(start)
    codes = rng.random((1500, 12)) < 0.3
    residuals = rng.standard_normal((1500, 2)) + [0, 0.8] * ((codes[:, 1:7].sum(axis=1, keepdims=True) >= 3) - 0.25)
    members, margin = climbed(Codes.of(codes), np.arange(12) < start, residuals, 12)
    assert np.flatnonzero(members).tolist() == [1, 2, 3, 4, 5, 6]
    assert margin == pytest.approx(margin_of(members, codes, residuals))
    assert all(margin_of(members ^ move, codes, residuals) < margin for move in np.eye(12, dtype=bool))
