import numpy as np

from sslr.flexible import sums
from sslr.flexible.merging import merged_corners
from sslr.flexible.selection import standardised
from sslr.flexible.table import GrowingTable
from sslr.flexible.terms import Corner, Sum

ABOVE = (0.0, np.inf)


def table_and_controls():
    rng = np.random.default_rng(0)
    w = np.column_stack([rng.standard_normal((4000, 3)), rng.random((4000, 5)) < 0.2])
    return GrowingTable(standardised(w), np.zeros(8)), w


def likest(table, rule):
    corners = [candidate.term for candidate in merged_corners(table)]
    return max(corners, key=lambda corner: np.corrcoef(corner.values(table), rule)[0, 1])


def test_a_box_is_offered_with_a_slanted_edge():
    table, w = table_and_controls()
    rule, box = (w[:, 0] - w[:, 1] > 1) & (w[:, 2] > 0), Corner((0, 1, 2), (ABOVE, (-np.inf, 0.0), ABOVE))
    table.append(box, is_clear=True)
    best = likest(table, rule)
    assert best.inputs == (2, table.base_for(Sum((0, 1), (1.0, -1.0)))) and best.ranges[0] == ABOVE
    assert best.values(table)[rule].mean() > 0.95 > box.values(table)[rule].mean()


def test_some_of_a_counts_codes_give_way_to_the_count():
    table, w = table_and_controls()
    table.add_bases([sums.count_of(table, np.arange(3, 7))])
    table.append(Corner((0, 3, 4, 5), (ABOVE, *[(-np.inf, 0.0)] * 3)), is_clear=True)
    rule = (table(0) > 0) & (w[:, 3:7].sum(axis=1) == 0)
    np.testing.assert_array_equal(likest(table, rule).values(table), rule)


def test_a_doubtful_corner_is_left_alone():
    table, _ = table_and_controls()
    table.append(Corner((0, 1), (ABOVE, ABOVE)))
    assert not list(merged_corners(table))
