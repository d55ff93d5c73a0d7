import re
from collections import defaultdict

import numpy as np
import pytest

from schemas.analysis import BalanceRow, SubgroupSizes
from schemas.layout import Feature, Variable
from schemas.roles import Role
from tests.harness.content import layout, made_up_content


def flags(count, size):
    return (np.arange(size) < count).astype(float)


def balance_row(name, labeled, unlabeled, subgroup=None):
    return BalanceRow(
        feature=name,
        subgroup=subgroup,
        binary=bool(np.isin([*labeled, *unlabeled], (0, 1)).all()),
        labeled_mean=np.mean(labeled),
        labeled_sd=np.std(labeled),
        unlabeled_mean=np.mean(unlabeled),
        unlabeled_sd=np.std(unlabeled),
        smd=0.3,
    )


def published(*rows, **options):
    features = defaultdict(list)
    for row in rows:
        feature = Feature(name=row.feature, binary=row.binary, marks_missing="(missing)" in row.feature)
        features[re.split("[= ]", row.feature)[0]].append(feature)
    controls = [Variable(name=name, role=Role.CONTROL, features=own) for name, own in features.items()]
    found = made_up_content(balance=list(rows), dataset={"layout": layout(controls=controls)}, **options)
    return [(row.labeled_mean, row.unlabeled_mean, row.smd) for row in found.balance]


@pytest.mark.parametrize(("count", "shown"), [(0, True), (1, False), (4, False), (5, True), (196, False), (200, True)])
def test_a_share_is_hidden_where_it_or_its_complement_is_a_small_count(count, shown):
    expected = (count / 200, 0.5, 0.3) if shown else (None, 0.5, None)
    assert published(balance_row("smoker", flags(count, 200), flags(400, 800))) == [expected]


@pytest.mark.parametrize(
    ("counts", "shown"),
    [((50, 147), [False, True]), ((50, 148, 2), [False, True, False]), ((50, 100, 2), [True, True, False])],
)
def test_the_levels_of_a_category_do_not_reveal_a_rare_one(counts, shown):
    rows = [balance_row(f"site={n}", flags(count, 200), flags(100, 800)) for n, count in enumerate(counts)]
    assert [labeled is not None for labeled, _, _ in published(*rows)] == shown


@pytest.mark.parametrize(
    "values",
    [[71.3], [2, 1, 1]],
    ids=["one patient's weight", "counts of a rare event"],
)
def test_the_mean_of_a_feature_that_few_have_is_hidden(values):
    labeled = np.concatenate([values, np.zeros(200 - len(values))])
    assert published(balance_row("rare", labeled, np.arange(800.0)))[0][::2] == (None, None)


@pytest.mark.parametrize(("centre", "spread"), [(0, 1), (50, 10), (1e-9, 1e-10), (0.01, 0.002), (0, 0.01)])
def test_ordinary_measurements_are_shown(centre, spread):
    random = np.random.default_rng(0)
    rows = [balance_row(f"w{n}", *(random.normal(centre, spread, size) for size in (200, 800))) for n in range(200)]
    assert None not in {value for row in published(*rows) for value in row}


@pytest.mark.parametrize(
    ("ones", "gaps", "shown"), [(2, 100, False), (97, 100, False), (30, 100, True), (0, 197, False)]
)
def test_a_column_with_imputed_gaps_hides_what_it_would_without_them(ones, gaps, shown):
    recorded = np.concatenate([flags(ones, 200), flags(240, 800)])
    missing = np.concatenate([flags(gaps, 200)[::-1], flags(300, 800)[::-1]])
    filled = np.where(missing, recorded[missing == 0].mean(), recorded)
    rows = [
        balance_row(name, *np.split(values, [200])) for name, values in (("hbp", filled), ("hbp (missing)", missing))
    ]
    labeled, unlabeled, _ = published(*rows)[0]
    assert (labeled is not None, unlabeled is not None) == (shown, True)


def test_a_handful_of_patients_has_no_table():
    assert published(balance_row("age", np.arange(200.0), [61.0, 70.0]), unlabeled=2) == []


@pytest.mark.parametrize(("first", "second", "everyone"), [(2, 30, 300), (20, 30, 52)])
def test_other_subgroups_do_not_restore_a_hidden_share(first, second, everyone):
    groups = [SubgroupSizes(name=name, labeled=100, unlabeled=900, controls=1) for name in "ab"]
    rows = [
        balance_row("smoker", flags(count, 100), flags(everyone - count, 900), name)
        for name, count in (("a", first), ("b", second))
    ]
    assert published(*rows, subgroups=groups) == [(None, None, None)] * 2
