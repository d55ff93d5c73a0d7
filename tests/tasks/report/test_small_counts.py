import itertools

import pytest

from schemas.analysis import MaskingRow, SubgroupSizes
from schemas.dataset import Dropped
from schemas.notices import COUNT, Notice
from tasks.report.small_counts import cells_to_hide
from tests.harness.content import made_up_content, steps


def flow_of(found):
    return [(step.removed, step.remaining) for step in found.steps]


def subgroups(total, *labeled):
    return [
        SubgroupSizes(name=f"g{n}", labeled=count, unlabeled=total - count, controls=12)
        for n, count in enumerate(labeled)
    ]


def test_zero_and_the_threshold_itself_are_shown():
    found = made_up_content(dataset={"steps": steps(1005, 0, 5)})
    assert flow_of(found) == [(0, 1005), (0, 1005), (5, 1000)]


def test_a_small_removal_cannot_be_had_by_subtraction():
    published = {
        tuple(flow_of(made_up_content(dataset={"steps": steps(1050 + removed, 20, removed, 30)})))
        for removed in (1, 2, 3, 4)
    }
    assert published == {((0, None), (20, None), (None, 1030), (30, 1000))}


def test_a_small_cohort_hides_every_total():
    found = made_up_content(labeled=200, unlabeled=3, dataset={"steps": steps(223, 20)})
    assert (found.cohort.labeled, found.cohort.unlabeled) == (200, None)
    assert flow_of(found) == [(0, None), (20, None)]


@pytest.mark.parametrize(("min_count", "shown"), [(1, 8), (8, 8), (11, None)])
def test_the_threshold_is_a_setting(min_count, shown):
    assert made_up_content(unlabeled=8, settings={"min_count": min_count}).cohort.unlabeled == shown


def test_a_small_subgroup_takes_a_second_with_it():
    found = made_up_content(subgroups=subgroups(1000, 3, 77, 120))
    assert [(group.labeled, group.unlabeled) for group in found.subgroups] == [(None, None), (None, None), (120, 880)]


def test_labels_outside_every_subgroup_are_a_count_too():
    found = made_up_content(subgroups=subgroups(1000, 78, 120))
    assert [group.labeled for group in found.subgroups] == [None, 120]


def test_subgroups_do_not_reveal_a_hidden_total():
    found = made_up_content(labeled=200, unlabeled=2, subgroups=subgroups(202, 80, 120))
    assert [(group.labeled, group.unlabeled) for group in found.subgroups] == [(80, None), (120, None)]


def test_no_hidden_cell_is_pinned_down_by_the_total():
    for counts in itertools.product([0, 1, 2, 4, 5, 30], repeat=3):
        hidden = cells_to_hide(counts, sum(counts), 5)
        assert all(at in hidden for at, count in enumerate(counts) if 0 < count < 5)
        if hidden and any(count >= 5 for count in counts):
            left_over = sum(counts[at] for at in hidden)
            assert len(hidden) > 1 and left_over >= 5, counts
            assert [counts[at] for at in hidden] != [4] * len(hidden), counts


def test_masking_does_not_reveal_a_hidden_subgroup():
    common = dict.fromkeys(("reference", "estimate", "length", "bias", "rmse", "standardised_scale"), 1.0)
    common |= {"estimator": "ss-proj", "exposure": "age", "keep": 0.5, "repetitions": 9, "failed": 0}
    masking = [MaskingRow(subgroup="g1", labeled=38, **common), MaskingRow(subgroup="g2", labeled=60, **common)]
    found = made_up_content(subgroups=subgroups(1000, 3, 77, 120), masking=masking)
    assert [row.labeled for row in found.masking] == [None, 60]


def test_dropped_rows_follow_the_same_rule():
    dropped = [Dropped(kind="rows", table="labs", count=count, reason="no date") for count in (2, 40)]
    assert [item.count for item in made_up_content(dataset={"dropped": dropped}).dropped] == [None, 40]


def test_a_count_of_columns_is_no_count_of_patients():
    dropped = [Dropped(kind="column", table="labs", count=2, reason="rare")]
    assert made_up_content(dataset={"dropped": dropped}).dropped == dropped


@pytest.mark.parametrize(
    ("count", "published"), [(1, "<5"), (3, "<5"), (12, "12"), (200, "200"), (798, "[hidden]"), (1002, "[hidden]")]
)
def test_counts_in_sentences_follow_the_same_rule_whatever_the_words(count, published):
    notice = Notice(kind="layout", subject="", text=f"Left out {COUNT} charts; takes 3 repeats.", count=count)
    found = made_up_content(dataset={"steps": steps(1002, 2), "notices": [notice]})
    assert found.warnings == [f"Left out {published} charts; takes 3 repeats. [layout]"]
