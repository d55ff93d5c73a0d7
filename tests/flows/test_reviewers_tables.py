"""Table 1, the outcome by group, the adjusted risks and the list of controls."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.stats.contingency_tables import Table2x2

from tests.harness.studies import patients, reviewed, run_direct, sslr, write_review, write_study

CONTROLS = ["w1", "w2", "w3", "w4"]


def report_of(tmp_path, table, **settings):
    plain = {"surrogates": None, "sampling": None, "exclude": ["flag"]}
    return run_direct(write_review(tmp_path, table, **plain | settings), tmp_path / "home").report


def at_random(labels=600):
    table, truth = reviewed()
    return table.assign(event=np.where(np.arange(3000) < labels, truth, np.nan)), truth


def by_feature(report, name="table_one", exposure="drug"):
    return {row["feature"]: row for row in report[name] if row.get("exposure", exposure) == exposure}


def test_table_one_and_the_groups_agree_with_pandas(tmp_path):
    table, _ = at_random()
    table["stamp"], table["ward"] = 1e9 + table.w2, [f"w{row % 40}" for row in range(3000)]
    report = report_of(tmp_path, table, exposure=["drug", "w4"])
    rows, groups = by_feature(report), table.assign(in_ward=table.ward == "w7").groupby("drug")
    for feature, column in (("w1", "w1"), ("stamp", "stamp"), ("ward = w7", "in_ward")):
        means, sds = groups[column].mean(), groups[column].std(ddof=0)
        expected = [means[1], means[0], sds[1], sds[0], (means[1] - means[0]) / np.sqrt((sds**2).mean())]
        names = ("exposed_mean", "unexposed_mean", "exposed_sd", "unexposed_sd", "smd")
        assert [rows[feature][name] for name in names] == pytest.approx(expected, rel=1e-4)
    assert by_feature(report, exposure="w4")["w1"]["correlation"] == pytest.approx(table.w1.corr(table.w4))
    assert report["group_sizes"] == [
        {"exposure": "drug", "exposed": table.drug.sum(), "unexposed": (1 - table.drug).sum(), "from_charts": False}
    ]
    counts = [(row["labeled"], row["events"]) for row in report["groups"]]
    assert counts == [(groups.event.count()[z], groups.event.sum()[z]) for z in (1, 0)] + [(600, table.event.sum())]
    assert report["comparisons"][0]["crude_difference"] == pytest.approx(groups.event.mean().diff()[1])
    exported = sslr("reports", "export", "review", "--table", "table_one", "--home", tmp_path / "home").stdout
    assert len(exported.splitlines()) == 1 + len(report["table_one"])


def test_with_all_labels_the_adjusted_risks_are_the_weighted_means_and_the_controls_are_listed(tmp_path):
    table, _ = at_random(3000)
    report = report_of(tmp_path, table, columns={"Event": {"label": "a bleed"}, "drug": {"label": "taking the drug"}})
    residual = sm.OLS(table.drug, sm.add_constant(table[CONTROLS])).fit().resid
    first, second = (np.average(table.event[table.drug == z], weights=residual[table.drug == z]) for z in (1, 0))
    assert [row["adjusted"] for row in report["groups"]] == pytest.approx([first, second])
    [found] = report["comparisons"]
    assert (found["risk_ratio"], found["odds_ratio"]) == pytest.approx(
        (first / second, first / second * (1 - second) / (1 - first))
    )
    assert report["controls"] == CONTROLS and "w1; w2; w3; w4" in Path(report["report"]).read_text()
    assert report["summary"][0].startswith("Taking the drug is associated with a risk of a bleed")


def test_with_no_controls_the_ratios_have_about_the_textbook_intervals(tmp_path):
    table, _ = at_random(3000)
    [found] = report_of(tmp_path, table, controls=[])["comparisons"]
    counts = Table2x2(pd.crosstab(table.drug, table.event).to_numpy()[::-1, ::-1])
    assert (found["risk_ratio_ci_low"], found["risk_ratio_ci_high"]) == pytest.approx(
        counts.riskratio_confint(), rel=0.015
    )
    assert (found["odds_ratio_ci_low"], found["odds_ratio_ci_high"]) == pytest.approx(
        counts.oddsratio_confint(), rel=0.015
    )


def test_adjusted_risks_allow_for_the_sampling(tmp_path):
    table, truth = reviewed()
    report = run_direct(write_review(tmp_path, table), tmp_path / "home").report
    residual = sm.OLS(table.drug, sm.add_constant(table[CONTROLS])).fit().resid
    for row, z in zip(report["groups"], (1, 0), strict=True):
        assert row["ci_low"] < np.average(truth[table.drug == z], weights=residual[table.drug == z]) < row["ci_high"]
    assert report["groups"][1]["ci_high"] < table.event[table.drug == 0].mean()
    assert report["groups"][0]["adjusted"] - report["groups"][1]["adjusted"] == pytest.approx(
        report["results"][0]["estimate"]
    )


def test_levels_are_compared_with_the_reference_and_means_get_no_ratio(tmp_path):
    table = patients().assign(arm=["a", "b", "c", "a"] * 60)
    report = run_direct(write_study(tmp_path, table=table, exposure="arm"), tmp_path / "home").report
    assert [(row["labeled"], row["events"]) for row in report["groups"]] == [(20, None), (40, None)] * 2
    assert by_feature(report, exposure="arm = c")["w1"]["unexposed_mean"] == pytest.approx(
        table.w1[table.arm == "a"].mean()
    )
    assert report["groups"][0]["adjusted"] is not None and report["comparisons"][0]["risk_ratio"] is None


def test_small_counts_cannot_be_recovered_across_the_tables(tmp_path):
    table, _ = at_random()
    exposed, labeled = table.drug == 1, table.event.notna()
    table["few_exposed"] = ((exposed & (exposed.cumsum() <= 3)) | (~exposed & (table.index % 4 == 0))) * 1
    table["few_labeled"] = ((table.index < 2) | (table.index > 2500)) * 1
    table.loc[exposed & labeled, "event"] = 1.0 * (np.arange((exposed & labeled).sum()) < 3)
    report = report_of(tmp_path, table, estimators=["auto", "dr"])
    one, balance = by_feature(report), by_feature(report, "balance")
    assert (one["few_exposed"]["exposed_mean"], one["few_exposed"]["unexposed_mean"], one["few_exposed"]["smd"]) == (
        None,
    ) * 3
    # Table 1 gives this feature's total, from which the unlabeled mean would leave the two labeled carriers.
    assert one["few_labeled"]["exposed_mean"] and balance["few_labeled"]["unlabeled_mean"] is None
    assert [(row["events"], row["crude"], row["adjusted"]) for row in report["groups"]] == [(None,) * 3] * 2
    assert report["comparisons"][0]["crude_difference"] is None and report["groups"][0]["labeled"]
    assert any("fewer than 5 events" in text for text in report["warnings"])
    assert "misses too often" in report["results"][1]["warnings"][0]
