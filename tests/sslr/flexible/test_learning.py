"""`adjust="flexible"`."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from scipy.special import expit

import sslr
from sslr.data.inputs import read_inputs
from sslr.data.splits import hashed_folds
from sslr.flexible.candidates import corners_like
from sslr.flexible.counts import best_counts
from sslr.flexible.fit import Fit
from sslr.flexible.learning import TOO_FEW_ROWS, with_bends
from sslr.flexible.naming import describe
from sslr.flexible.scores import THOROUGH, scores_that_matter
from sslr.flexible.selection import standardised
from sslr.flexible.table import GrowingTable
from sslr.flexible.terms import Product, Ramp, Score, Sum
from sslr.flexible.trees import Trees
from sslr.simulation.designs import DESIGNS

ROWS, THETA = 4_000, 0.3
BENDS = {
    "curve": lambda w: np.abs(w[:, 0] - 0.3) * 1.6,
    "product": lambda w: w[:, 1] * w[:, 2],
    "corner": lambda w: 2.5 * ((w[:, 0] > 0.4) & (w[:, 3] < 0.1)),
    "triple": lambda w: w[:, 0] * w[:, 2] * w[:, 3],
    "band": lambda w: 2.2 * (np.abs(w[:, 0] - w[:, 2]) < 0.6),
    "count": lambda w: 2.5 * (w[:, 8:16].sum(axis=1) >= 3),
    "count beyond a cut": lambda w: 3.0 * (w[:, 8:18].sum(axis=1) >= 3) * (w[:, 0] > 0.2),
    "two counts": lambda w: 4.0 * w[:, 6:10].max(axis=1) * w[:, 14:18].max(axis=1),
    "waves": lambda w: 1.5 * np.sin(5 * w[:, 0]),
    "bump": lambda w: 4.0 * np.exp(-(w[:, 0] ** 2) - w[:, 2] ** 2),
    "points": lambda w: 3.0 * (1 * (w[:, 0] > 0) + (w[:, 2] < -0.7) + w[:, 6:10].sum(axis=1) + 2 * w[:, 12] >= 3),
    "out of range": lambda w: 3.0 * ((np.abs(w[:, :2]) > 1).sum(axis=1) + (w[:, 2:4] > 0.6).sum(axis=1) >= 2),
    "oblique": lambda w: 3.0 * (w[:, 0] + 0.6 * w[:, 2] - 0.8 * w[:, 3] + w[:, 5] > 0.7),
    "low product": lambda w: 3.5 * (w[:, 0] * w[:, 3] < -0.5),
    "product near zero": lambda w: 2.5 * (np.abs(w[:, 0] * w[:, 3]) < 0.25),
    "ring": lambda w: 2.5 * (np.abs(np.hypot(w[:, 0], w[:, 3]) - 1.2) < 0.4),
}


def cohort(bend, rows=ROWS):
    rng = np.random.default_rng(0)
    w = np.column_stack([rng.standard_normal((rows, 4)), rng.random((rows, 20)) < 0.25])
    curve = BENDS[bend](w) - BENDS[bend](w).mean()
    z = 1.0 * (rng.random(rows) < expit(-0.5 + 0.5 * w[:, 1] + 1.2 * curve))
    mean = THETA * z + 0.5 * w[:, 1] + curve
    y = mean + rng.standard_normal(rows)
    return y, z, w, y + rng.normal(0, 0.5, rows), mean


def learned(z, w, surrogates=None):
    inputs = read_inputs(z, z, w, surrogates=surrogates)
    return inputs, with_bends(inputs, 0)[1].bends


def bias(mean, z, *controls):
    return sm.OLS(mean, np.column_stack([z, np.ones(len(z)), *controls])).fit().params[0] - THETA


@pytest.mark.parametrize("bend", BENDS)
def test_the_exposure_alone_teaches_most_of_a_bend(bend):
    _, z, w, _, mean = cohort(bend)
    inputs, bends = learned(z, w)
    assert bias(mean, z, w) > 0.25
    assert abs(bias(mean, z, w, bends.of(inputs.rows))) < bias(mean, z, w) / 5


@pytest.mark.parametrize("side", [1, -1])
def test_within_its_gate_every_code_of_a_count_is_found(side):
    rng = np.random.default_rng(0)
    w = np.column_stack([rng.standard_normal((ROWS, 2)), rng.random((ROWS, 60)) < 0.15])
    gated = (w[:, 10:30].sum(axis=1) >= 3) * (side * w[:, 0] > 0.3)
    _, bends = learned(1.0 * (rng.random(ROWS) < expit(-1 + 2.5 * gated)), w)
    counts = [step.term.inputs for step in bends.steps if isinstance(step.term, Sum) and step.term.is_count]
    assert tuple(range(10, 30)) in counts


def test_both_ends_of_an_amount_can_be_one_gate():
    rng = np.random.default_rng(0)
    w = np.column_stack([rng.standard_normal((ROWS, 2)), rng.random((ROWS, 60)) < 0.15])
    gated = 2.0 * w[:, 10:18].max(axis=1) * (np.abs(w[:, 0]) > 1)
    _, bends = learned(1.0 * (rng.random(ROWS) < expit(gated - 1)), w)
    counts = [step.term.inputs for step in bends.steps if isinstance(step.term, Sum) and step.term.is_count]
    assert tuple(range(10, 18)) in counts


@pytest.mark.parametrize("seed", [0, 11])
def test_no_score_is_made_of_noise_where_controls_are_many_beside_the_rows(seed):
    design = DESIGNS["3"]
    _, z, w = design.generate(np.random.default_rng([23, seed]), design.labeled, design.unlabeled, design.controls)
    assert not any(isinstance(step.term, Score) for step in learned(z, w)[1].steps)


def test_a_u_is_found_in_an_amount_that_looks_idle_among_many():
    rng = np.random.default_rng(0)
    w = rng.standard_normal((2000, 150))
    curve = w[:, 149] ** 2 - 1
    z = w[:, :120].sum(axis=1) / 4 + 0.5 * curve + rng.standard_normal(2000)
    inputs, bends = learned(z, w)
    assert abs(bias(THETA * z + curve, z, w, bends.of(inputs.rows))) < bias(THETA * z + curve, z, w) / 20


@pytest.mark.parametrize("stored", [np.asarray, sp.csr_array])
def test_codes_that_are_too_many_to_look_at_are_still_counted(monkeypatch, stored):
    monkeypatch.setattr("sslr.flexible.learning.MOST_COLUMNS", 20)
    rng = np.random.default_rng(0)
    w = 1.0 * (rng.random((ROWS, 150)) < 0.04)
    curve = 2.5 * (w.sum(axis=1) >= 8)
    z = 1.0 * (rng.random(ROWS) < expit(curve - 1))
    inputs, bends = learned(z, stored(w))
    assert abs(bias(THETA * z + curve, z, w, bends.of(inputs.rows))) < bias(THETA * z + curve, z, w) / 5


@pytest.mark.slow
@pytest.mark.parametrize("design", ["random", "strata", "clusters", "reviewed exposure", "sparse"])
def test_it_covers_where_straight_lines_do_not(design):
    y, z, w, surrogate, _ = cohort("product")
    rng, high = np.random.default_rng(1), surrogate > 1.5
    labeled = rng.random(ROWS) < (np.where(high, 0.2, 0.1) if design == "strata" else 0.12)
    given = {"y": np.where(labeled, y, np.nan), "exposure": z, "controls": w, "surrogates": surrogate}
    given |= {
        "random": {},
        "strata": {"strata": high},
        "clusters": {"clusters": np.arange(ROWS) % 200},
        "reviewed exposure": {
            "y": y,
            "exposure": np.where(labeled, z, np.nan),
            "surrogates": z + rng.normal(0, 0.2, ROWS),
            "reviewed": labeled,
        },
        "sparse": {"controls": sp.csr_array(w)},
    }[design]
    linear, flexible = sslr.fit(**given), sslr.fit(**given, adjust="flexible")
    assert linear.conf_int()[0] > THETA + 0.2
    assert abs(flexible.estimate - THETA) < 2.5 * flexible.std_error < 3 * linear.std_error


def test_the_order_of_rows_is_no_matter():
    y, z, w, surrogate, _ = cohort("corner", 1500)
    inputs = read_inputs(y, z, w, surrogates=surrogate)
    expected = with_bends(inputs, 0)[1].bends.of(inputs.rows)
    order = np.random.default_rng(2).permutation(1500)
    shuffled = inputs.rows.take(order)
    bends = with_bends(replace(inputs, rows=shuffled), 0)[1].bends
    np.testing.assert_array_equal(bends.of(shuffled), expected[order])
    np.testing.assert_array_equal(bends.of(inputs.rows.take(order[:7])), expected[order[:7]])


def test_no_label_is_used():
    """With every label, it is least squares on the controls that were learned without any."""
    y, z, w, _, _ = cohort("corner", 1500)
    inputs, bends = learned(z, w)
    expected = sm.OLS(y, np.column_stack([z, np.ones(1500), w, bends.of(inputs.rows)])).fit().params[0]
    assert sslr.fit(y, z, w, adjust="flexible").estimate == pytest.approx(expected, rel=1e-7)


def test_the_trees_prediction_holds_nothing_of_a_rows_own_fold():
    rng = np.random.default_rng(3)
    table, folds = rng.standard_normal((1000, 2)), hashed_folds(np.arange(1000, dtype=np.uint64), 0)
    # The target follows the first column in one fold only, so only a fit that saw that fold could find it there.
    target = np.sign(table[:, 1]) + 5 * np.sign(table[:, 0]) * (folds == 0)
    predicted = Trees.of(table, [0, 1], target, folds).predictions(table, folds)[folds == 0]
    first, second = (np.corrcoef(predicted, np.sign(column[folds == 0]))[0, 1] for column in table.T)
    assert abs(first) < 0.25 and second > 0.9


def test_the_evidence_is_a_robust_t_squared():
    y, _, w, _, _ = cohort("product", 1000)
    controls, term = (w - w.mean(axis=0)) / w.std(axis=0), 0.1 * w[:, 1] * w[:, 2] + w[:, 0] ** 2
    fit = Fit(controls, y[:, None], 1, None)
    expected = sm.OLS(y, sm.add_constant(controls)).fit()
    np.testing.assert_allclose(fit.statistics[:, 0], expected.tvalues[1:], rtol=1e-8)
    left = sm.OLS(term, sm.add_constant(controls)).fit().resid
    score = (left @ expected.resid) ** 2 / np.sum((left * expected.resid) ** 2) * expected.df_resid / 1000
    assert fit.evidence(term[:, None])[0] == pytest.approx(score)
    assert fit.evidence(w[:, :1] + w[:, 1:2])[0] == 0 and not fit.add(w[:, 0] - w[:, 3])


def test_the_joint_evidence_is_an_f_test_without_the_columns_that_are_not_new():
    y, _, w, _, _ = cohort("product", 1000)
    controls, block = (w - w.mean(axis=0)) / w.std(axis=0), np.column_stack([w[:, :3] ** 2, w[:, 1] * w[:, 2]])
    without, with_block = (sm.OLS(y, sm.add_constant(each)).fit() for each in (w, np.column_stack([w, block])))
    found = Fit(controls, y[:, None], 1, None).joint_evidence(np.column_stack([block, w[:, 0] + block[:, 0]]))
    assert found == (pytest.approx((without.ssr - with_block.ssr) / without.mse_resid), 4)


def test_a_count_is_found_among_codes_that_push_the_same_way_and_not_in_noise():
    rng = np.random.default_rng(4)
    codes = 1.0 * (rng.random((5000, 30)) < 0.2)
    for strength, expected in ((1.0, [list(range(10))]), (0.0, [])):
        target = (
            strength * (codes[:, :10].sum(axis=1) >= 3) + 0.2 * codes[:, 5:20].sum(axis=1) + rng.standard_normal(5000)
        )
        fit = Fit((codes - codes.mean(axis=0)) / codes.std(axis=0), target[:, None], 1, None)
        assert [found.tolist() for found in best_counts(codes, fit.statistics, fit.residuals, True)] == expected


def test_a_rare_threshold_is_found_more_often_by_wandering():
    found = {False: 0, True: 0}
    for seed in range(20):
        rng = np.random.default_rng(seed)
        codes = 1.0 * (rng.random((8000, 60)) < 0.15)
        target = 0.7 * (codes[:, :10].sum(axis=1) >= 4) + 0.07 * codes[:, 10:45].sum(axis=1) + rng.normal(size=8000)
        fit = Fit(standardised(codes), target[:, None], 1, None)
        for may_wander in found:
            sets = best_counts(codes, fit.statistics, fit.residuals, may_wander)
            found[may_wander] += any(len(set(each) ^ set(range(10))) <= 1 for each in sets)
    assert found[True] >= 15 and found[True] > found[False]


def test_noise_that_grows_with_a_count_seldom_passes_for_a_bend():
    found = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        codes = 1.0 * (rng.random((3000, 40)) < 0.15)
        count = codes[:, :20].sum(axis=1)
        fit = Fit(standardised(codes), (0.5 * count + np.exp(0.4 * count) * rng.normal(size=3000))[:, None], 1, None)
        found += best_counts(codes, fit.statistics, fit.residuals, True)
    assert len(found) <= 3


def scores_in(target, w):
    controls = (w - w.mean(axis=0)) / w.std(axis=0)
    fit = Fit(controls, ((target - target.mean()) / target.std())[:, None], 1, None)
    table = GrowingTable(controls, np.abs(fit.statistics[:, 0]))
    return [found.score for found in scores_that_matter(table, fit, THOROUGH)]


def test_a_score_gets_its_own_weights_and_not_those_of_the_straight_line():
    _, _, w, _, _ = cohort("oblique")
    noise = np.random.default_rng(6).standard_normal(ROWS)
    score = scores_in(BENDS["oblique"](w) + w[:, 1] + 0.5 * w[:, 3] + noise, w)[0]
    values = score.values(lambda column: (w[:, column] - w[:, column].mean()) / w[:, column].std())
    assert abs(np.corrcoef(values, w[:, 0] + 0.6 * w[:, 2] - 0.8 * w[:, 3] + w[:, 5])[0, 1]) > 0.995


@pytest.mark.parametrize("noise", ["normal", "heavy-tailed", "unequal"])
def test_no_score_is_found_where_nothing_bends(noise):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        w = np.column_stack([rng.standard_normal((2000, 8)), rng.random((2000, 40)) < 0.1])
        errors = rng.standard_t(3, 2000) if noise == "heavy-tailed" else rng.standard_normal(2000)
        spread = np.exp(0.7 * w[:, 0] + w[:, 8]) if noise == "unequal" else 1
        assert not scores_in(0.3 * w[:, ::3].sum(axis=1) + spread * errors, w)


def test_a_ramp_between_two_values_of_a_score_cuts_between_them():
    points, flag = np.arange(60) % 3 - 1.0, np.arange(60) % 2 * 2 - 1.0
    table = GrowingTable(np.column_stack([points, flag]), np.ones(2))
    ramp = table.append(Ramp(0, 0.2, 0.8))
    corners = [corner.values(table).tolist() for corner in corners_like(table, Product((ramp, 1)))]
    assert (1.0 * (points == 1) * (flag == 1)).tolist() in corners


def test_a_score_is_named_by_its_controls_alone():
    _, z, w, _, _ = cohort("ring")
    names = ["z", *(f"w{column}" for column in range(w.shape[1]))]
    clear = {each.of for each in describe(learned(z, w)[1], names) if each.stands_out}
    assert ("a score of 2 controls (w0, w3)",) in clear


def test_with_about_as_many_controls_as_rows_it_adds_nothing_and_says_so():
    rng = np.random.default_rng(5)
    w, z, y = rng.standard_normal((300, 240)), rng.standard_normal(300), rng.standard_normal(300)
    y[100:] = np.nan
    linear, flexible = sslr.fit(y, z, w), sslr.fit(y, z, w, adjust="flexible")
    assert flexible == replace(linear, warnings=[*linear.warnings, TOO_FEW_ROWS])
    assert sslr.fit(y, z, adjust="flexible") == sslr.fit(y, z)
    with pytest.raises(sslr.InputError, match="adjust must be"):
        sslr.fit(y, z, w, adjust="trees")


def test_terms_that_only_just_pass_their_bar_are_used_but_not_named():
    passed = named = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        w = 1.0 * (rng.random((1000, 30)) < 0.3)
        bends = learned(rng.standard_normal(1000), w, rng.standard_normal((1000, 2)))[1]
        passed += any(step.is_clear for step in bends.steps)
        named += any(each.stands_out for each in describe(bends, list(map(str, range(40)))) if each.shape != "trees")
    assert passed >= 2 and named <= 1
