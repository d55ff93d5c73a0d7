"""Timed events from the study file to the report."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

from sslr import fit
from tests.harness.studies import run_direct, sslr
from tests.harness.timed import BLEEDING, START, followed, from_events, timed_study


def report_of(records, table, derived=None, **keys):
    return run_direct(timed_study(records, table, derived, **keys), records.folder / "home").report


def test_with_no_controls_the_report_holds_kaplan_and_meiers_curves(records):
    table = followed(2_000)
    report = report_of(records, table, controls=[])
    risks, areas = [], []
    for group, z in (("exposed", 1), ("unexposed", 0)):
        own = table[table.z == z]
        curve = SurvfuncRight(own.days, own.bleed)
        points = [point for point in report["curves"] if point["group"] == group]
        assert [point["time"] for point in points] == [*range(0, 351, 50), 365]
        for point in points[1:]:
            at = np.flatnonzero(curve.surv_times <= point["time"])[-1]
            assert point["risk"] == pytest.approx(1 - curve.surv_prob[at], abs=1e-4)
            assert point["ci_high"] - point["ci_low"] == pytest.approx(3.92 * curve.surv_prob_se[at], rel=0.1)
            assert point["at_risk"] == (own.days >= point["time"]).sum()
        risks.append(1 - curve.surv_prob[-1])
        areas.append(np.append(1, curve.surv_prob) @ np.diff([0, *curve.surv_times, 365]))
    [comparison] = report["comparisons"]
    assert report["results"][0]["estimate"] == pytest.approx(risks[0] - risks[1])
    assert comparison["event_free_time"] == pytest.approx(areas[0] - areas[1])
    assert comparison["rate_ratio"] == pytest.approx(risks[0] / areas[0] / (risks[1] / areas[1]))
    assert "a risk of y by time 365" in report["summary"][0] and report["measure"] == "risk difference"
    assert "Risk over time" in Path(report["report"]).read_text()


def test_death_competes_as_aalen_and_johansen_have_it(records):
    table = followed(2_000)
    table["status"] = np.where(table.bleed, 1, 2 * (table.id % 2))
    outcome = {"status": "status == 1", "competing": "status == 2", "time": "days", "horizon": 365}
    report = report_of(records, table, {"y": outcome}, controls=[])
    for group, z in zip(report["groups"], (1, 0), strict=True):
        curve = CumIncidenceRight(table.days[table.z == z], table.status[table.z == z])
        assert group["adjusted"] == pytest.approx(curve.cinc[0][curve.times <= 365][-1])
    assert "cumulative incidences" in report["methods"]


@pytest.mark.slow
@pytest.mark.parametrize(("form", "among_unexposed"), [("times", 0), ("times", 0.6), ("events", 0), ("count", 0)])
def test_leaving_may_depend_on_the_exposure_and_the_controls(records, form, among_unexposed):
    table = followed(
        60_000, leaving=lambda z, w: np.where(z, 300 * np.exp(-0.9 * w), 500 * np.exp(among_unexposed * w))
    )
    if form == "times":
        report = report_of(records, table)
    else:
        keys = from_events(records, table, take="count" if form == "count" else "presence")
        report = report_of(records, None, **keys)
    row = report["results"][0]
    assert abs(row["estimate"] - 0.1) < 3 * row["std_error"] < 0.03
    by_group = [1 - SurvfuncRight(table.days[table.z == z], table.bleed[table.z == z]).surv_prob[-1] for z in (1, 0)]
    assert report["groups"][0]["crude"] - by_group[0] > 0.02
    assert bool(report["curves"]) == (form != "count")


@pytest.mark.parametrize(
    ("formula", "risk", "has_curves"), [("a or b", 0.75, True), ("max(a, b)", 0.75, False), ("a and b", 0.25, False)]
)
def test_a_formula_of_timed_events_has_its_true_risk(records, formula, risk, has_curves):
    random = np.random.default_rng(0)
    table = followed(20_000, leaving=lambda z, w: 400.0 + 0 * z)
    derived = {"y": formula}
    for name in "ab":
        day = random.integers(1, 731, 20_000)
        table[f"{name}_day"] = np.where(day <= table["last"], day, np.nan)
        derived[name] = {"time": f"{name}_day", "follow_up": "last", "horizon": 365}
    report = report_of(records, table, derived)
    assert [group["adjusted"] for group in report["groups"]] == pytest.approx([risk, risk], abs=0.02)
    assert bool(report["curves"]) == has_curves


@pytest.mark.parametrize(("fatal", "teacher"), [(False, "all patients"), (True, "charts")])
def test_an_event_that_ends_the_record_is_not_taken_for_leaving(records, fatal, teacher):
    table = followed(20_000)
    table["last"] = table.days if fatal else table["last"]
    table.loc[6_000:, ["bleed", "days"]] = np.nan
    report = report_of(records, table, {"y": BLEEDING | {"follow_up": "last"}})
    assert report["timed"]["leaving_from"] == teacher
    assert [group["adjusted"] for group in report["groups"]] == pytest.approx([0.35, 0.25], abs=0.03)


def test_curves_give_no_small_count_away(records):
    table = followed(260)
    report = report_of(records, table)
    for group, z in (("exposed", 1), ("unexposed", 0)):
        points, own = [point for point in report["curves"] if point["group"] == group], table[table.z == z]
        events = [((own.bleed == 1) & (own.days <= point["time"])).sum() for point in points]
        assert 2 < len(points) < 9 and not any(0 < step < 5 for step in np.diff(events))
        counted = [(point["at_risk"], seen) for point, seen in zip(points, events, strict=True) if point["at_risk"]]
        gone, had_event = np.abs(np.diff(counted, axis=0)).T
        assert not any(0 < count < 5 for count in (*gone, *np.abs(gone - had_event)))
        assert np.all(np.diff([point["risk"] for point in points]) >= 0)
    assert "events" not in report["curves"][0]


@pytest.fixture
def queued(records):
    """A study with a coded bleed and no charts yet, and what its charts would say."""
    table = followed(4_000)
    is_coded = (table.bleed == 1) & (table.id % 5 > 0)
    dates = pd.Series(START + table.days.to_numpy()).dt.strftime("%Y-%m-%d")
    patients = table[["id", "z", "w"]].assign(last=START + table["last"].to_numpy(), coded_on=dates.where(is_coded))
    timed = {"follow_up": "last", "horizon": 365}
    derived = {"y": {"status": "bleed", "time": "bled_on"} | timed, "coded": {"time": "coded_on"} | timed}
    tables = {"patients": records.write("patients.csv", patients), "labels": "charts.csv"}
    study = timed_study(
        records, None, derived, tables=tables, index_date=str(START), surrogates="coded", sampling="queue"
    )
    return study, pd.DataFrame({"bleed": table.bleed, "bled_on": dates.where(table.bleed == 1)})


@pytest.mark.slow
def test_a_review_from_the_plan_to_the_export(records, queued):
    (study, charts), path, home = queued, records.folder / "charts.csv", ("--home", records.folder / "home")
    [first] = json.loads(sslr("plan", study, "--json", *home).stdout)["first_forecasts"]
    drawn = sslr("sample", study, "--charts", 400, "-o", path, *home)
    assert "'bled_on' takes its date" in drawn.stdout
    queue = pd.read_csv(path)
    assert list(queue) == ["queue_position", "id", "bleed", "bled_on", "queue_code"]
    assert "0  labeled" in sslr("check", study, *home).stdout
    queue.assign(**{name: charts[name].to_numpy()[queue.id] for name in charts}).to_csv(path, index=False)

    report = run_direct(study, home[1]).report
    row = report["results"][0]
    assert abs(row["estimate"] - 0.1) < 3 * row["std_error"] and report["contributions"][-1]["worth"] > 800
    assert row["ci_high"] - row["ci_low"] == pytest.approx(first["widths"][2]["queue_width"], rel=0.4)
    [forecast] = json.loads(sslr("plan", study, "--json", *home).stdout)["forecasts"]
    assert forecast["width"] == pytest.approx(row["ci_high"] - row["ci_low"])
    assert sslr("simulate", study, "--repetitions", 3, "--direct", *home).status == 0

    longer = records.folder / "longer.csv"
    assert "made longer" in sslr("sample", study, "--charts", 500, "-o", longer, *home).stdout
    pd.testing.assert_frame_equal(
        pd.read_csv(longer)[:400].iloc[:, :4], pd.read_csv(path).iloc[:, :4], check_dtype=False
    )

    exported = records.folder / "rows.parquet"
    assert sslr("export", study, "-o", exported, *home).status == 0
    rows = pq.read_table(exported).to_pandas()
    again = fit(rows.y, rows.z, rows[["w"]], surrogates=rows[["coded"]], probabilities=rows.probability.fillna(0.1))
    assert again.estimate == pytest.approx(row["estimate"], abs=0.2 * row["std_error"])
    assert rows.y_status.sum() == charts.bleed[queue.id].sum()


@pytest.mark.parametrize("outcome", [BLEEDING, BLEEDING | {"follow_up": "last"}], ids=["by charts", "by records"])
@pytest.mark.parametrize("labels", [1, 6, 25])
def test_a_queue_can_be_drawn_after_very_few_labels(records, outcome, labels):
    table = followed(500, seed=2)
    table.loc[labels:, ["bleed", "days"]] = np.nan
    table.loc[0, ["bleed", "days"]] = 1, 0
    study, path = timed_study(records, table, {"y": outcome}), records.folder / "charts.csv"
    finished = sslr("sample", study, "--charts", 50, "-o", path, "--home", records.folder / "home")
    if labels == 1:
        assert "the outcome is the same for all labeled patients" in finished.stderr
    else:
        assert pd.read_csv(path).dropna(subset="bleed").set_index("id").days.to_dict() == table.days[:labels].to_dict()


def test_new_labels_leave_the_shards_and_what_was_learned_of_leaving(records):
    table, digests = followed(2_000).assign(coded=lambda rows: rows.bleed * (rows.id % 5 > 0)), []
    derived = {
        "y": BLEEDING | {"follow_up": "last"},
        "s": {"status": "coded", "time": "on", "follow_up": "last", "horizon": 365},
    }
    records.write("patients.csv", table[["id", "z", "w", "last", "coded"]].assign(on=table.days))
    for count in (300, 320):
        tables = {
            "patients": "patients.csv",
            "labels": records.write("labels.csv", table[["id", "bleed", "days"]][:count]),
        }
        found = records.run(records.study(tables=tables, derived=derived, surrogates="s"), records.folder / "cache")
        digests.append([shard.digest for shard in found.dataset.shards])
    assert digests[0] == digests[1] and len(list(records.folder.glob("cache/store/*.scores"))) == 1


@pytest.mark.slow
def test_a_draft_finds_the_time_and_leaves_other_events_out(records):
    table, random = followed(2_000, leaving=lambda z, w: 3_000.0 - 1_500 * z), np.random.default_rng(0)
    earlier = random.integers(0, 4_000, 2_000)
    table = table.assign(rtime=np.minimum(earlier, table.days), recur=1 * (earlier < table.days)).drop(columns="last")
    path, study = records.folder / records.write("rows.csv", table), records.folder / "study.yaml"
    home = ("--home", records.folder / "home")
    assert sslr("init", path, "--outcome", "bleed", "--exposure", "z", "--horizon", 365, "-o", study, *home).status == 0
    report = run_direct(study, home[1]).report
    assert report["controls"] == ["w"] and report["timed"]["horizon"] == 365 and report["curves"]
    assert "{status: recur, time: rtime" in sslr("init", path, "--outcome", "recur", "--exposure", "z", *home).stdout
