"""A review queue, from `sslr sample` through the reviewers' hands to a report."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sslr as library
from tasks.sources.queue_codes import decode
from tests.harness.studies import assert_same_numbers, reviewed, run_direct, sslr, write_review
from tests.sslr.draws import least_squares

CONTROLS = ["w1", "w2", "w3", "w4"]


class Review:
    def __init__(self, folder, ids=None, **settings):
        table, truth = reviewed(rows=2000)
        self.table = table.drop(columns="event").assign(patient=table.patient if ids is None else ids)
        self.truth = pd.Series(truth.astype(int).astype(str), self.table.patient.to_numpy())
        self.folder, self.home, self.settings = folder, folder / "home", settings

    def study(self, labels="charts.csv", **settings):
        tables = {"patients": "review.csv", "labels": labels}
        study = {"data": None, "tables": tables, "sampling": "queue"} | self.settings | settings
        return write_review(self.folder, self.table, **study)

    def sample(self, charts, name="charts.csv", **settings):
        return sslr("sample", self.study(**settings), "--charts", charts, "-o", self.folder / name, "--home", self.home)

    def read(self, name="charts.csv"):
        return pd.read_csv(self.folder / name, dtype=str, keep_default_na=False)

    def fill(self, count, name="charts.csv", change=lambda queue: queue):
        queue = self.read(name)
        rows = queue.index[queue.queue_position != ""][:count]
        queue.loc[rows, "event"] = self.truth[queue.patient[rows]].to_numpy()
        change(queue).to_csv(self.folder / name, index=False)
        return queue

    def run(self, **settings):
        return run_direct(self.study(**settings), self.home)

    def covers(self, report):
        truth = least_squares(self.truth[self.table.patient].astype(float), self.table.drug, self.table[CONTROLS])
        return report["results"][0]["ci_low"] < truth < report["results"][0]["ci_high"]


@pytest.fixture
def review(tmp_path):
    review = Review(tmp_path)
    assert review.sample(300).status == 0
    return review


def test_the_queue_is_private_repeatable_and_blind(review):
    finished, queue = review.sample(300, "again.csv"), review.read()
    assert list(queue.columns) == ["queue_position", "patient", "event", "queue_code"] and set(queue.event) == {""}
    assert (review.folder / "again.csv").read_bytes() == (review.folder / "charts.csv").read_bytes()
    assert (review.folder / "again.csv").stat().st_mode & 0o777 == 0o600
    assert not re.search(r"\bp\d+\b", finished.stdout + finished.stderr)
    review.table = review.table[::-1]
    review.sample(500, "longer.csv", labels="none.csv")
    pd.testing.assert_frame_equal(review.read("longer.csv")[:300], queue)
    review.sample(300, "other.csv", seed=1, labels="none.csv")
    assert len(set(review.read("other.csv").patient) & set(queue.patient)) < 150


def test_the_report_weights_each_chart_as_priority_sampling_says(review):
    queue = review.fill(200)
    report = review.run(target_width=0.12).report
    entries, table = [decode(code) for code in queue.queue_code], review.table.set_index("patient")
    chances = pd.Series({entry.id: min(entry.size * entries[200].priority, 1) for entry in entries[:200]})
    y = review.truth[chances.index].astype(float).reindex(table.index)
    expected = library.fit(
        y, table.drug, table[CONTROLS], surrogates=table.flag, probabilities=chances.reindex(table.index).fillna(0.1)
    )
    [row], [progress] = report["results"], report["progress"]
    assert row["estimate"] == pytest.approx(expected.estimate, abs=0.25 * expected.std_error)
    assert row["std_error"] == pytest.approx(expected.std_error, rel=0.04)
    assert review.covers(report) and report["warnings"] == [] and report["review"]["kind"] == "queue"
    assert progress["done"] == 200 and 100 < progress["remaining"] < 800
    page = Path(report["report"]).read_text()
    assert (
        "200 charts are done" in page and "first looks significant is not" in page and not re.search(r"\bp\d+\b", page)
    )

    # Sizes are |ṽ|, larger under the flag, with 15% spread evenly.
    controls = np.column_stack([np.ones(2000), table[CONTROLS]])
    need = (table.drug - controls @ np.linalg.lstsq(controls, table.drug, rcond=None)[0]).abs()
    need *= np.where(table.flag, (1 / table.flag.mean() - 1) ** 0.35, 1)
    sizes = 0.85 * need / need.mean() + 0.15
    assert [entry.size for entry in entries] == pytest.approx(list(sizes[queue.patient]), rel=1e-5)


@pytest.mark.slow
def test_a_longer_queue_keeps_all_work_and_no_work_is_overwritten(review):
    queue = review.fill(100, change=lambda queue: queue.assign(note=["=1+1", "seen, twice"] + [""] * 298))
    before, saved = review.run().report, (review.folder / "charts.csv").read_bytes()
    for name in ("charts.csv", "review.csv"):
        assert review.sample(500, name).status == 2
    assert (review.folder / "charts.csv").read_bytes() == saved
    assert "has 300 charts already" in review.sample(200, "shorter.csv").stderr
    assert "made longer" in review.sample(500, "longer.csv").stdout
    longer = review.read("longer.csv")
    pd.testing.assert_frame_equal(longer[queue.columns][:300], queue)
    assert list(longer.note[:2]) == ["'=1+1", "seen, twice"]
    assert_same_numbers(review.run(labels="longer.csv").report, before)


IDS = {
    "leading zeros": [f"{number:07d}" for number in range(2000)],
    "long numbers": [str(10**17 + 7919 * number) for number in range(2000)],
    "formulas": [f"=A{number}" for number in range(2000)],
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", IDS)
def test_it_survives_a_spreadsheet(tmp_path, kind):
    review = Review(tmp_path, IDS[kind])
    said = review.sample(200).stdout
    assert ("write an .xlsx" in said) == (kind != "formulas")
    review.truth.index = review.truth.index.str.replace("=", "'=")
    queue = review.fill(150)
    expected = review.run().report
    shown = {"leading zeros": lambda text: int(text), "long numbers": lambda text: f"{int(text):.5E}"}.get(kind, str)
    saved = queue.assign(patient=queue.patient.map(shown), reviewer="Åsa").sort_values("queue_code")
    saved.to_csv(tmp_path / "charts.csv", index=False, sep=";", encoding="utf-8-sig", lineterminator="\r\n")
    assert_same_numbers(review.run().report, expected)

    review.sample(200, "charts.xlsx", labels="charts.xlsx")
    workbook = openpyxl.load_workbook(tmp_path / "charts.xlsx")
    for (_, patient, event, _), outcome in zip(workbook.active.iter_rows(2, 151), queue.event, strict=False):
        assert patient.data_type == "s" and patient.value in IDS[kind]
        event.value = int(outcome)
    workbook.save(tmp_path / "charts.xlsx")
    assert_same_numbers(review.run(labels="charts.xlsx").report, expected)


def with_cells(column, rows, value):
    return lambda queue: queue.assign(**{column: queue[column].mask(queue.index.isin(rows), value)})


def test_gaps_and_unclear_charts_are_analysed_under_a_stated_assumption(review):
    review.fill(
        250, change=lambda queue: with_cells("event", [3, 9], "?")(with_cells("event", range(100, 140), "")(queue))
    )
    report = review.run().report
    [warning] = report["warnings"]
    assert report["cohort"]["labeled"] == 208 and review.covers(report)
    assert warning.startswith("42 rows above the last reviewed") and "assumes" in warning


DAMAGE = {
    "rows were deleted.*positions 6, 7": lambda queue: queue.drop(index=[5, 6]),
    r"codes that are missing or were changed \(1 row: 6\)": lambda queue: with_cells(
        "queue_code", [4], queue.queue_code[4][:20] + "aa" + queue.queue_code[4][22:]
    )(queue),
    "cannot be added": lambda queue: pd.concat([queue, pd.DataFrame({"patient": ["p1"], "event": ["1"]})]),
    "positions that were changed": with_cells("queue_position", [4], "900"),
    "sorted without the others": lambda queue: queue.assign(patient=sorted(queue.patient)),
    "needs this column": lambda queue: queue.drop(columns="queue_code"),
    "appears more than once": lambda queue: pd.concat([queue, queue[:1]]),
    "not numbers": with_cells("event", [4], "SECRET"),
}


@pytest.mark.slow
@pytest.mark.parametrize("message", DAMAGE)
def test_a_damaged_queue_is_refused(review, message):
    review.fill(100, change=DAMAGE[message])
    finished = review.run()
    assert finished.status == 2 and re.search(message, finished.stderr), finished.stderr
    assert not re.search(r"\bp\d+\b|SECRET|no such column|have no outcome", finished.stderr)


def test_a_queue_is_never_taken_for_a_random_draw_and_its_unread_end_may_go(review):
    review.fill(100)
    expected = review.run().report
    assert "Set `sampling: queue`" in review.run(sampling=None).stderr
    review.fill(100, change=lambda queue: queue[:100])
    assert_same_numbers(review.run().report, expected)


@pytest.mark.slow
def test_patients_may_leave_and_join_and_a_later_queue_reaches_the_new_ones(tmp_path):
    review = Review(tmp_path)
    everyone, review.table = review.table, review.table[:1600]
    review.sample(300)
    queue = review.fill(200)
    review.table = everyone[100:]
    report = review.run().report
    stayed = queue[:200][queue.patient[:200].isin(review.table.patient)]
    assert report["cohort"]["labeled"] == len(stayed) and review.covers(report)
    assert [text[:28] for text in report["warnings"]] == ["Patients have joined or left"]

    assert "the rest were drawn anew" in review.sample(400, "second.csv").stdout
    assert review.run(labels="second.csv").report["results"][0]["ci_low"] == pytest.approx(
        report["results"][0]["ci_low"], 1e-4
    )
    second = review.fill(400, "second.csv")
    assert list(second.patient[: len(stayed)]) == list(stayed.patient) and len(second) == 400
    assert second.patient.isin(everyone.patient[1600:]).sum() > 20
    later = review.run(labels="second.csv").report
    assert review.covers(later) and later["results"][0]["std_error"] < 0.85 * report["results"][0]["std_error"]


@pytest.mark.slow
def test_earlier_labels_count_and_for_more_if_they_were_drawn_at_random(tmp_path):
    review, errors = Review(tmp_path), {}
    review.table["event"] = review.truth.where(np.arange(2000) < 300).to_numpy()
    for sampling in (None, "random"):
        name = f"{sampling}.csv"
        said = review.sample(100, name, sampling=sampling, tables=None, data="review.csv").stdout
        assert "holds the 300 labels" in said and ("stand for themselves only" in said) == (sampling is None)
        assert (review.run(labels=name).status == 2) == (sampling is None)
        review.fill(100, name)
        report = review.run(labels=name).report
        assert report["cohort"]["labeled"] == 400 and review.covers(report)
        errors[sampling] = report["results"][0]["std_error"]
        assert "made longer" in review.sample(150, f"longer-{name}", labels=name).stdout
    assert errors["random"] < 0.8 * errors[None]


def test_exposures_subgroups_and_clusters_share_one_queue(tmp_path):
    review = Review(tmp_path, exposure=["drug", "w4"], subgroups="arm", cluster="site")
    review.table = review.table.assign(arm=np.arange(2000) % 5 == 0, site=np.arange(2000) % 43)
    review.sample(400)
    review.fill(400)
    report = review.run().report
    assert [row["error"] for row in report["results"]] == [None] * 4
    # The small subgroup needs as many charts as the large one.
    assert min(group["labeled"] for group in report["subgroups"]) > 160


@pytest.mark.slow
def test_check_and_plan_work_before_the_first_chart_and_the_forecast_comes_true(review):
    def plan(*options, **settings):
        return sslr("plan", review.study(labels="none.csv", **settings), "--home", review.home, "--json", *options)

    for settings in ({}, {"tables": None, "data": "review.csv", "sampling": None}):
        finished = sslr("check", review.study(labels="none.csv", **settings), "--home", review.home)
        assert finished.status == 0 and "sslr sample" in finished.stdout
    assert (
        "Did you mean 'drug'"
        in plan(tables=None, data="review.csv", sampling=None, outcome="drugs", exposure="w1").stderr
    )
    assert "--prevalence" in plan(surrogates=None).stderr and "cannot give" in plan("--prevalence", 0.9).stderr

    y, flag = review.truth.astype(float).to_numpy(), review.table.flag
    true = ("--prevalence", y.mean(), "--sensitivity", flag[y == 1].mean(), "--specificity", 1 - flag[y == 0].mean())
    [forecast] = plan(*true, "--width", 0.15).report["first_forecasts"]
    assert forecast["needed_from_queue"] < 0.85 * forecast["needed_at_random"]
    review.fill(200)
    [row] = review.run().report["results"]
    assert forecast["widths"][1]["queue_width"] == pytest.approx(row["ci_high"] - row["ci_low"], rel=0.25)

    [plain] = plan("--sd", 2, surrogates=None, controls=[]).report["first_forecasts"]
    assert plain["widths"][0]["random_width"] == pytest.approx(2 * 1.96 * 2 / review.table.drug.std() / 10, rel=1e-3)


@pytest.mark.slow
def test_simulation_redraws_the_queue(review):
    review.fill(200)
    options = ("--home", review.home, "--json", "--direct", "--repetitions", 100)
    assert {row["verdict"] for row in sslr("simulate", review.study(), *options).report["results"]} == {"holds"}
