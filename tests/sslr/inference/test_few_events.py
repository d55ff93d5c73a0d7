import numpy as np
import pytest
from scipy.stats import binom
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

import sslr
from sslr.inference.interval import Lean


def two_groups(exposed, exposed_events, others, other_events, **options):
    y = np.concatenate([np.arange(exposed) < exposed_events, np.arange(others) < other_events])
    return sslr.fit(y, np.repeat([1, 0], [exposed, others]), **options)


@pytest.mark.parametrize("events", [0, 1, 7, 30])
def test_a_full_lean_is_wilsons_interval(events):
    share = events / 30
    found = Lean((1 - 2 * share) / 30, 1 / 30).interval(share, np.sqrt(share * (1 - share) / 30), 1.959963984540054)
    assert found == pytest.approx(proportion_confint(events, 30, method="wilson"), abs=1e-12)


def test_no_event_among_the_exposed_is_not_called_protective():
    result = two_groups(20, 0, 180, 9)
    assert result.estimate == pytest.approx(-0.05)
    assert result.conf_int()[1] > 0.05 and result.p_value > 0.3


@pytest.mark.parametrize("counts", [(20, 0, 180, 9), (30, 8, 170, 6), (100, 2, 100, 15), (40, 38, 160, 120)])
def test_the_interval_reaches_zero_at_the_p_value_and_mirrors_with_the_outcome(counts):
    exposed, exposed_events, others, other_events = counts
    result = two_groups(*counts)
    assert min(map(abs, result.conf_int(1 - result.p_value))) == pytest.approx(0, abs=1e-9)
    mirrored = two_groups(exposed, exposed - exposed_events, others, others - other_events)
    assert mirrored.conf_int() == pytest.approx([-end for end in result.conf_int()[::-1]])


@pytest.mark.parametrize(
    ("exposed", "others", "risk", "ratio"), [(20, 180, 0.05, 1), (20, 180, 0.05, 3), (50, 50, 0.02, 3)]
)
def test_exact_coverage_holds_at_about_newcombes_length(exposed, others, risk, ratio):
    total = covered = length = newcombe = 0
    for first in range(exposed):
        for second in range(others):
            chance = binom.pmf(first, exposed, risk * ratio) * binom.pmf(second, others, risk)
            if chance > 1e-4 and first + second:
                low, high = two_groups(exposed, first, others, second).conf_int()
                total, length = total + chance, length + chance * (high - low)
                covered += chance * (low <= risk * (ratio - 1) <= high)
                newcombe += chance * np.ptp(confint_proportions_2indep(first, exposed, second, others, "newcomb"))
    assert covered / total >= 0.93 and length / newcombe <= 1.25


def test_a_surrogate_that_made_no_error_still_leaves_doubt():
    rng = np.random.default_rng(0)
    z, flag = np.arange(50_000) % 10 == 0, rng.random(50_000) < 0.1
    low, high = sslr.fit(np.where(np.arange(50_000) < 200, flag, np.nan), z, surrogates=flag).conf_int()
    # No error among 20 exposed charts cannot rule out one in ten.
    assert high - low > 0.17


@pytest.mark.parametrize("has_surrogate", [False, True])
def test_visits_that_share_their_outcome_count_as_one_patient(has_surrogate):
    rng = np.random.default_rng(0)
    z, y = np.arange(2000) % 8 == 0, rng.random(2000) < 0.06
    columns = [np.where(np.arange(2000) < 200, y, np.nan), z, y, np.arange(2000)]

    def width(labels, exposure, flag, patient):
        return np.ptp(
            sslr.fit(labels, exposure, surrogates=flag if has_surrogate else None, clusters=patient).conf_int()
        )

    assert width(*(np.repeat(column, 3) for column in columns)) == pytest.approx(width(*columns), rel=0.1)
