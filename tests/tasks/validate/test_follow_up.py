import numpy as np
import pandas as pd
import pytest

from tasks.storage.follow_up import StoredFollowUp
from tests.harness.timed import BLEEDING, START, followed, from_events
from tests.tasks.conftest import key_of


def times_of(found, ids):
    """Each patient's time, whether they left, and their value."""
    times = StoredFollowUp.load(found.follow_up).outcome
    at = np.searchsorted(found.rows.keys, np.array(list(map(key_of, ids)), np.uint64))
    return list(zip(times.time[at].tolist(), times.left[at].tolist(), times.value[at].tolist(), strict=True))


@pytest.fixture
def prepare(records):
    def prepared(table=None, **keys):
        found = records.run(records.study(table, **{"controls": ["w"]} | keys), records.folder / "cache")
        found.follow_up = found.dataset.follow_up
        return found

    return prepared


def with_rows(table, **columns):
    """Put these rows first."""
    table = table.astype(dict.fromkeys(columns.keys() & set(table), float))
    for name, values in columns.items():
        table.loc[: len(values) - 1, name] = values
    return table


def test_each_way_of_ending(prepare):
    table = with_rows(
        followed(300).assign(died=0),
        bleed=[1, 1, 1, 0, 0, 0, 0, 1, 1, np.nan],
        days=[10, 365, 366, np.nan, np.nan, np.nan, np.nan, 50, 90, np.nan],
        last=[500, 365, 400, 364, 365, 0, 70, 50, 80, 500],
        died=[0, 0, 0, 0, 0, 0, 1, 1, 0, 0],
    )
    found = prepare(table, derived={"y": BLEEDING | {"follow_up": "last", "competing": "died"}})
    assert times_of(found, range(9)) == [
        (10, False, 1),
        (365, False, 1),
        (365, False, 0),
        (364, True, 0),
        (365, False, 0),
        (0, True, 0),
        (70, False, 0),
        (50, False, 1),
        (80, True, 0),
    ]
    assert found.of(range(10)).label.isna().tolist() == [False] * 9 + [True]
    assert "1 events come after the end of `follow_up`" in found.warnings
    assert found.dataset.timed.competing == "died"


def test_times_dates_and_events_say_the_same(prepare, records):
    table = followed(400)
    expected = times_of(prepare(table, derived={"y": BLEEDING}), table.id)
    dated = table.assign(days=np.where(table.bleed, (START + table.days.to_numpy()).astype(str), ""))
    dated["last"] = START + table["last"].to_numpy()
    for status in ({"status": "bleed"}, {}):
        outcome = {"time": "days", "follow_up": "last", "horizon": 365} | status
        found = prepare(dated, derived={"y": outcome}, index_date=str(START))
        assert times_of(found, table.id) == expected and found.dataset.timed.unit == "days"
    assert times_of(prepare(**from_events(records, table)), table.id) == expected


def test_the_parts_of_a_timed_outcome_are_no_controls_and_raise_no_alarm(records):
    table = followed(3_000)
    table.loc[400:, ["bleed", "days"]] = np.nan
    found = records.prepare(table, derived={"y": BLEEDING | {"follow_up": "last"}})
    assert found.controls == ["w"] and found.notices == [("follow-up", "y")]


@pytest.mark.parametrize(
    ("rows", "keys", "words"),
    [
        ({"bleed": [1], "days": [np.nan]}, {}, "column 'days': events without a time (1 row: 2)"),
        ({"bleed": [0], "days": [np.nan]}, {}, "patients without the event have no time (1 row: 2)"),
        ({"bleed": [1], "days": [-3]}, {}, "events before the start (1 row: 2)"),
        ({"bleed": [0], "days": [-3]}, {}, "follow-up that ends before the start (1 row: 2)"),
        ({"bleed": [2]}, {}, "write a formula such as status == 2"),
        ({"bleed": [0], "last": [np.nan]}, {"follow_up": "last"}, "coalesce(last, "),
        ({"bleed": [0], "died": [np.nan, 0]}, {"competing": "died"}, "coalesce(died, 0)"),
        ({}, {"competing": "last"}, "`competing` must be a date, or 1 and 0"),
        ({}, {"horizon": 9_000}, "Shorten `horizon`, and check that it is in the unit of the times"),
        ({}, {"time": "dayz"}, "no such column"),
    ],
)
def test_follow_up_that_cannot_be_read_is_refused(records, rows, keys, words):
    assert words in records.refusal(with_rows(followed(300), **rows), derived={"y": BLEEDING | keys})


def test_a_fault_outside_the_cohort_does_no_harm(records):
    table = with_rows(followed(300), bleed=[1], days=[-3])
    assert len(records.prepare(table, derived={"y": BLEEDING}, cohort=["days >= 0"]).table) == 299


def test_no_condition_keeps_only_those_who_stayed_and_the_remedy_for_a_gap_does_not_either(records):
    table = with_rows(followed(600), bleed=[np.nan])
    table.loc[200:, "z"] = np.nan
    study = {"derived": {"y": BLEEDING}, "reviewed": ["z"], "controls": ["w"]}
    assert "a cohort condition cannot come from the outcome" in records.refusal(table, **study, cohort=["present(y)"])
    assert "adding present(bleed) to `cohort`" in records.refusal(table, **study)
    assert len(records.prepare(table, **study, cohort=["present(bleed)"]).table) == 599


def test_rules_may_describe_what_reviewers_have_yet_to_fill_in(records):
    patients = records.write("patients.csv", followed(200).drop(columns=["bleed", "days"]))
    study = {"tables": {"patients": patients, "labels": "charts.csv"}, "sampling": "queue", "derived": {"y": BLEEDING}}
    found = records.prepare(**study, columns={"y": {"label": "bleeding"}, "days": {"unit": "days"}}, controls=["w"])
    assert found.dataset.timed.by_horizon == "within 365 days"


def test_dates_need_an_index_date(records):
    table = followed(100)
    refusal = records.refusal(table.assign(days=START + table.days.to_numpy()), derived={"y": BLEEDING})
    assert "`time` holds dates, so the study needs `index_date`" in refusal


@pytest.mark.parametrize("follow_up", ["last", "min(last, 2030-01-01)"])
def test_an_empty_end_of_an_event_tables_follow_up_is_refused_and_its_remedy_is_right(records, prepare, follow_up):
    table = followed(400)
    study, expected = from_events(records, table), times_of(prepare(table, derived={"y": BLEEDING}), table.id)
    patients = pd.read_parquet(records.folder / "patients.parquet")
    records.write("patients.parquet", patients.assign(last=patients["last"].where(table["last"] < 600)))
    study["derived"]["y"]["follow_up"] = follow_up
    assert (
        f"the end of follow-up is empty ({((table['last'] >= 600) & (table.bleed == 0)).sum()} rows"
        in records.refusal(**study)
    )
    study["derived"]["y"]["follow_up"] = f"coalesce({follow_up}, 2024-12-31)"
    assert times_of(prepare(**study), table.id) == expected


def test_a_window_that_nobody_was_followed_through(records):
    assert "followed through the window" in records.refusal(**from_events(records, followed(300), days=[1, 9_000]))


@pytest.mark.parametrize(("mean_days", "warns"), [(300, False), (100, True)])
def test_a_horizon_that_few_reach(records, mean_days, warns):
    found = records.prepare(followed(2_000, leaving=lambda z, w: mean_days + 0 * z), derived={"y": BLEEDING})
    assert (("few-followed", "y") in found.notices) == warns


@pytest.mark.parametrize("name", ["days", "futime", "follow_up_months", "btime", "t_bleed"])
@pytest.mark.parametrize("keys", [{}, {"controls": ["w"]}, {"outcome": ["w", "bleed"]}])
def test_a_status_with_its_time_beside_it_is_warned_of(records, name, keys):
    table = followed(1_000, leaving=lambda z, w: 2_000.0 - 800 * z).drop(columns="last").rename(columns={"days": name})
    found = records.prepare(table, **{"outcome": "bleed"} | keys)
    assert (
        "unequal-follow-up",
        "bleed",
    ) in found.notices and f"{{status: bleed, time: {name}, horizon" in found.warnings


def test_other_times_and_equal_follow_up_raise_no_such_warning(records):
    table, random = followed(2_000).drop(columns="last"), np.random.default_rng(0)
    table = table.assign(
        days=np.where(table.bleed, table.days, 365),
        age_years=random.integers(18, 60, 2_000) + 30 * (1 - table.bleed),
        year=random.integers(1990, 2010, 2_000) - 9 * table.bleed,
        days_since_diagnosis=random.exponential(300 - 200 * table.bleed),
        surv_2_months=random.beta(4 - 3 * table.bleed, 2),
        years_smoked=random.integers(0, 40, 2_000) + 5 * table.bleed,
    )
    assert "unequal-follow-up" not in dict(records.prepare(table, outcome="bleed").notices)


@pytest.mark.parametrize("preset", ["omop", "meds"])
@pytest.mark.parametrize(("competing", "left"), [({}, True), ({"competing": "death_date"}, False)])
def test_a_presets_death_ends_the_follow_up_though_the_record_runs_on(records, prepare, preset, competing, left):
    ids = np.arange(1, 81)
    if preset == "omop":
        records.write("cdm/person.csv", {"person_id": ids, "year_of_birth": 1900 + ids, "gender_concept_id": 8507})
        periods = {"observation_period_start_date": "2010-01-01", "observation_period_end_date": "2022-12-31"}
        records.write("cdm/observation_period.csv", {"person_id": ids} | periods)
        records.write("cdm/death.csv", {"person_id": ids[:5], "death_date": "2020-02-01"})
        condition = {"condition_concept_id": 2001, "condition_start_date": "2020-06-01"}
        records.write("cdm/condition_occurrence.csv", {"person_id": ids[60:]} | condition)
        tables, events = {"omop": "cdm"}, {"events": "condition_occurrence", "codes": [2001]}
    else:
        rows = [(each, f"{1900 + each}-01-01", "MEDS_BIRTH") for each in ids] + [
            (each, "2022-12-31", "LAB") for each in ids
        ]
        rows += [(each, "2020-02-01", "MEDS_DEATH") for each in ids[:5]] + [
            (each, "2020-06-01", "X") for each in ids[60:]
        ]
        table = pd.DataFrame(rows, columns=["subject_id", "time", "code"]).astype({"time": "datetime64[us]"})
        records.write("cdm/data/0.parquet", table)
        tables, events = {"meds": "cdm"}, {"events": "meds", "codes": ["X"]}
    outcome = events | {"take": "presence", "days": [1, 365], "follow_up": True} | competing
    found = prepare(
        tables=tables, id=None, index_date="2020-01-01", derived={"y": outcome}, exposure="age", controls=[]
    )
    assert times_of(found, [1, 6]) == [(31, left, 0), (365, False, 0)]
