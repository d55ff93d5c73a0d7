"""The wrong columns do not become controls, nor the wrong patients unlabeled, in silence."""

import numpy as np
import pandas as pd
import pytest
import yaml

from tests.harness.studies import sslr


@pytest.fixture
def followed(cohort):
    """Death within 30 days, beside all that follow-up records."""
    random = np.random.default_rng(2)
    days, admitted = random.exponential(60, 600).round(), random.integers(11_000, 12_500, 600)
    later = {"survived": np.minimum(days, 31), "died": days < 120, "start": admitted, "stop": admitted + days}
    return cohort.assign(y=np.where(cohort.id % 4 > 0, days <= 30, np.nan), **later)


@pytest.mark.parametrize(
    ("controls", "kind"),
    [(["survived"], "gives-outcome"), (["start", "stop"], "gives-outcome"), (["died"], "surrogate")],
)
def test_later_measurements_are_flagged(records, followed, controls, kind):
    table = followed[["id", "y", "z", "age", *controls]]
    assert records.prepare(table).notices[0] == (kind, controls[0])
    assert records.prepare(table, include=controls).notices == []


def test_controls_that_add_up_to_the_outcome(records, cohort):
    parts = np.random.default_rng(3).normal(size=(3, 600))
    table = cohort.assign(a=parts[0], b=parts[1], c=parts[2], y=parts.sum(axis=0) + 0 * cohort.y)
    assert "'a', 'b', 'c' together nearly give the outcome" in records.prepare(table).warnings


def test_the_draft_leaves_them_out_and_lists_the_rest(records, followed):
    times = [f"{row % 24:02d}:{row % 4 * 15:02d}:00" for row in range(600)]
    table = followed.rename(columns={"id": "unitstayid"}).assign(hospitalid=followed.id % 9 * 37, admitted_at=times)
    draft = sslr(
        "init",
        records.folder / records.write("a.csv", table.assign(steroid=table.age % 3)),
        "--outcome",
        "y",
        "--exposure",
        "z",
    )
    study = yaml.safe_load(draft.stdout)
    assert study["id"] == "unitstayid"
    assert set(study["exclude"]) == {"survived", "died", "start", "stop", "hospitalid", "admitted_at"}
    assert "# That leaves these controls: age, crp, steroid." in draft.stdout


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("siteid", np.arange(600) % 7 * 31),
        ("visit_dt", 43_000 + np.arange(600) * 7 % 400),
        ("seen", 20_200_101 + np.arange(600) % 12 * 100 + np.arange(600) % 27),
        ("arrival_time", np.arange(600) % 24 * 100 + np.arange(600) % 59),
    ],
)
def test_numbers_that_are_no_amounts(records, cohort, name, values):
    assert records.prepare(cohort.assign(**{name: values})).notices == [("not-an-amount", name)]
    assert records.prepare(cohort.assign(**{name: values}), columns={name: {"type": "number"}}).notices == []


def test_a_checkbox_labels_everyone_until_the_study_says_who_was_reviewed(records, cohort):
    table = cohort.assign(complete=2 * cohort.y.notna(), ticked=1 * (cohort.y > 4)).drop(columns="y")
    assert ("all-labeled", "") in records.prepare(table, outcome="ticked").notices
    found = records.prepare(table, outcome="when(complete == 2, ticked)")
    assert found.notices == [] and list(found.of(cohort.id).label.isna()) == list(cohort.y.isna())


def test_survivors_do_not_become_unlabeled_in_silence(records, followed):
    died_on = pd.Timestamp("2020-01-01") + pd.to_timedelta((followed.stop - followed.start).where(followed.died), "D")
    table = followed[["id", "z", "age"]].assign(died_on=died_on)
    assert records.prepare(table, outcome="died_on - 2020-01-01 <= 30").notices == [("missing-date", "died_on")]
    found = records.prepare(table, outcome="coalesce(died_on - 2020-01-01 <= 30, 0)")
    assert found.notices == [] and found.table.label.sum() == (followed.survived <= 30).sum()
