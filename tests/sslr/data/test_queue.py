import numpy as np
import pytest

from sslr.data.queue import chances_for, combined_chances, draw_queue
from sslr.planning.sizes import EVEN_SHARE, learnt_errors, prior_errors, shared_sizes

KEYS = np.arange(300, dtype=np.uint64)
SIZES = np.concatenate([np.full(5, 40.0), np.random.default_rng(0).gamma(1, 1, 295) + 0.15])
VALUES = SIZES * np.random.default_rng(1).normal(1, 0.5, 300)


def assert_unbiased(totals):
    assert abs(np.mean(totals) - VALUES.sum()) < 4 * np.std(totals) / np.sqrt(len(totals)) < 0.03 * VALUES.sum()


def test_a_reviewed_front_has_the_chances_of_priority_sampling():
    _, queue = draw_queue(KEYS, SIZES, 100, 7)
    found = queue.chances(np.arange(100) < 60, queue.sizes)[:60]
    np.testing.assert_allclose(found, np.minimum(queue.sizes[:60] * queue.priorities[60], 1))


@pytest.mark.parametrize("reviewed", [np.r_[:10], np.r_[:80], np.r_[:30, 50:80], np.r_[:80][np.r_[:80] % 7 != 3]])
def test_weighted_sums_are_unbiased_wherever_the_reviewers_stop_or_leave_gaps(reviewed):
    totals = []
    for seed in range(3000):
        first, queue = draw_queue(KEYS, SIZES, 80, seed)
        totals.append((VALUES[first] / queue.chances(np.isin(np.arange(80), reviewed), queue.sizes))[reviewed].sum())
    assert_unbiased(totals)


@pytest.mark.slow
@pytest.mark.parametrize(("is_random", "guess"), [(True, 0.2), (True, 0.6), (False, 0.0)])
def test_earlier_labels_and_a_queue_are_unbiased_together(is_random, guess):
    rng, totals = np.random.default_rng(0), []
    for seed in range(3000):
        earlier = rng.permutation(300)[:60] if is_random else np.argsort(VALUES)[-60:]
        others = np.setdiff1d(np.arange(300), earlier)
        first, queue = draw_queue(KEYS[others], SIZES[others], 40, seed)
        labeled = np.r_[earlier, others[first]]
        before = np.repeat([0.2 if is_random else 1.0, 0.0], [60, 40])
        chances = combined_chances(before, np.full(100, guess), queue.chances(np.ones(40, bool), SIZES[labeled]))
        totals.append((VALUES[labeled] / chances).sum())
    assert_unbiased(totals)


def test_a_longer_queue_starts_with_the_shorter_and_the_whole_cohort_is_certain():
    whole, queue = draw_queue(KEYS, SIZES, 1000, 3)
    assert list(whole[:50]) == list(draw_queue(KEYS, SIZES, 50, 3)[0]) and len(whole) == 300
    np.testing.assert_allclose(queue.chances(np.ones(300, bool), queue.sizes), 1)


@pytest.mark.parametrize("count", [1, 40, 299])
def test_everyones_chances_add_up_to_the_charts(count):
    chances = chances_for(SIZES, count)
    assert chances.sum() == pytest.approx(count) and np.ptp((chances / SIZES)[chances < 1]) < 1e-12


def test_sizes_favour_a_rare_flag_leave_nobody_out_and_learn_from_labels():
    rng = np.random.default_rng(0)
    flag, score = (rng.random(5000) < 0.1) * 1.0, rng.standard_normal(5000)
    prior = prior_errors(np.column_stack([1 - flag, score]))
    np.testing.assert_array_equal(prior, 1 + flag)
    sizes = shared_sizes([prior * (score > 0)])
    assert sizes.min() == EVEN_SHARE and sizes.mean() == pytest.approx(1)
    labeled, noise = np.arange(300), rng.standard_normal(300)
    learnt = learnt_errors(prior, score[:, None], labeled, noise * (prior * np.exp(score / 2))[labeled])
    assert np.polyfit(score, np.log(learnt / prior), 1)[0] == pytest.approx(0.5, abs=0.12)
    assert np.log(learnt_errors(prior, score[:, None], labeled, noise * prior[labeled]) / prior).std() < 0.1
