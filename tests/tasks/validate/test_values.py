"""Codes for "unknown" and entry errors are pointed out, and sound columns are not."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm

from benchmarks.sound_columns import SOUND_COLUMNS
from tasks.validate.long_tail import has_long_tail
from tasks.variables.implausible import Suspects, ValueCounts, suspects_among_numbers


def planted(values, *codes, share=0.03):
    values, count = np.array(values, float), max(round(share * len(values)), 1)
    for number, code in enumerate(codes):
        values[1 + number * count : 1 + (number + 1) * count] = code
    return values


@pytest.mark.parametrize("rows", [300, 100_000])
@pytest.mark.parametrize(
    ("kind", "codes"),
    [
        ("skewed", [7777, 9999]),
        ("skewed", [-1]),
        ("normal", [-999, 999]),
        ("normal", [0]),
        ("age", [99]),
        ("age", [-9, -8, -7]),
        ("signed", [-99]),
        ("signed", [999.9]),
        ("scale", [8, 9]),
        ("yes or no", [9]),
        ("yes or no", [-1]),
        ("counts", [88]),
        ("counts", [-1]),
    ],
)
def test_piles_of_codes(kind, codes, rows):
    values = planted(SOUND_COLUMNS[kind](np.random.default_rng(0), rows), *codes)
    assert sorted(suspects_among_numbers(ValueCounts.of(values), False).codes) == codes


def test_a_code_among_the_true_values():
    values = planted(np.random.default_rng(0).lognormal(5, 0.5, 2000).round(), 99, share=0.1)
    assert suspects_among_numbers(ValueCounts.of(values), False).codes == [99]


@pytest.mark.parametrize(
    ("kind", "error", "rows"), [("normal", 1.7e4, 100_000), ("normal", 700.0, 600), ("skewed", 123456.0, 600)]
)
def test_lone_values(kind, error, rows):
    values = planted(SOUND_COLUMNS[kind](np.random.default_rng(0), rows), error, share=0)
    assert suspects_among_numbers(ValueCounts.of(values), False) == Suspects(outliers=[error])


@pytest.mark.parametrize("kind", SOUND_COLUMNS)
def test_sound_columns_are_left_alone(kind):
    random = np.random.default_rng(0)
    found = [suspects_among_numbers(ValueCounts.of(SOUND_COLUMNS[kind](random, 1000)), False) for _ in range(30)]
    assert sum(each != Suspects() for each in found) <= 1


@pytest.mark.parametrize("column", ["y", "z", "crp"])
def test_every_role_is_checked_and_the_study_can_say_what_it_means(records, cohort, column):
    table = cohort.assign(**{column: planted(cohort[column], 9999)})
    assert records.prepare(table).notices[0] == ("placeholder", column)
    for keys in ({"columns": {column: {"max": 10_000}}}, {"accept": [{"placeholder": column}]}):
        assert "placeholder" not in records.prepare(table, **keys).warnings


def test_inputs_are_checked_once_and_no_true_value_is_shown(records, cohort):
    found = records.prepare(cohort.assign(crp=planted(cohort.crp, 123_456, share=0)), derived={"twice": "2 * crp"})
    assert found.notices == [("outlier", "crp")] and "123" not in found.warnings


# "skewed" lies at the threshold.
@pytest.mark.parametrize("kind", [kind for kind in SOUND_COLUMNS if kind != "skewed"])
def test_which_shapes_have_a_long_tail(kind):
    values = SOUND_COLUMNS[kind](np.random.default_rng(0), 30_000)
    assert has_long_tail(values) == (kind == "costs")


def test_a_rare_exposure_has_no_long_tail():
    doses = np.repeat([0.0, 10, 20, np.nan], [9_950, 30, 20, 100])
    assert not has_long_tail(doses) and not has_long_tail(1.0 * (doses > 0))


def test_only_an_exposure_with_a_long_tail_is_warned_of_and_its_logarithm_is_not(records, cohort):
    table = cohort.assign(crp=np.random.default_rng(1).permutation(lognorm.ppf(np.arange(0.5, 600) / 600, 1.5)))
    assert records.prepare(table, exposure="crp").notices == [("long-tail", "crp")]
    assert records.prepare(table, exposure="log(crp)").notices == records.prepare(table).notices == []
    assert records.prepare(table, exposure="crp", accept=[{"long-tail": "crp"}]).warnings == ""
    mistyped = cohort.assign(crp=planted(cohort.crp, 123_456, share=0))
    assert records.prepare(mistyped, exposure="crp").notices == [("outlier", "crp")]


def test_placeholder_dates(records, cohort):
    born = (np.datetime64("2020-06-15") - cohort.age.to_numpy() * 365 - cohort.id.to_numpy() % 300).astype(str)
    born[:9], born[9] = "1900-01-01", "9999-12-31"
    keys = {"derived": {"years": "(2020-06-15 - born) / 365.25"}}
    found = records.prepare(cohort.assign(born=born), **keys)
    assert found.notices == [("placeholder", "born")] and "1900-01-01 and 9999-12-31" in found.warnings
    assert records.prepare(cohort.assign(born=born), **keys, missing=["1900-01-01", "9999-12-31"]).notices == []


def test_event_values_and_dates(records, cohort):
    dates = ["1900-01-01" if row > 590 else f"2019-{1 + row % 12:02d}-{1 + row % 27:02d}" for row in range(600)]
    labs = pd.DataFrame({"id": cohort.id, "date": dates, "code": "crp", "value": planted(cohort.crp, 9999)})
    events = {"labs": {"path": records.write("labs.csv", labs), "value": "value"}}
    keys = {"tables": {"patients": records.write("a.csv", cohort), "events": events}, "index_date": "2020-01-01"}
    assert set(records.prepare(**keys).notices) == {("placeholder", "labs"), ("placeholder", "labs.date")}
    assert records.prepare(**keys, missing=[9999, "1900-01-01"]).notices == [("left-out-rows", "labs")]


def test_the_most_serious_come_first_and_a_long_run_is_cut_short(records, cohort):
    coded = {f"lab{number}": planted(cohort.crp[::-1] + number, -1) for number in range(12)}
    found = records.prepare(cohort.assign(**coded, day="2020-01-01"))
    assert [kind for kind, _ in found.notices] == ["placeholder"] * 6 + ["left-out-column"]
    assert all(f"'{name}'" in found.warnings for name in coded)
