"""A rule means what its author meant, and one that matches nothing says so."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

LABELS = {
    "diabetes": {1: "No", 2: "Yes"},
    "smoking": {1: "never", 2: "former", 3: "current", 9: "refused"},
    "children": {1: "0", 2: "1", 3: "2 or more"},
    "status": {0: "Alive", 1: "Dead"},
}


@pytest.fixture
def survey(records, patients):
    codes = {name: np.resize(list(labels), 60) for name, labels in LABELS.items()}
    table = patients.assign(**codes).astype(dict.fromkeys(codes, float))
    pyreadstat.write_sav(table, records.folder / "a.sav", variable_value_labels=LABELS)
    return table


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "on_codes"),
    [
        ("diabetes == 1", "diabetes == 1"),
        ("diabetes == 'no'", "diabetes == 1"),
        ("diabetes == true", "diabetes == 2"),
        ("not diabetes", "diabetes == 1"),
        ("diabetes > 1", "diabetes == 2"),
        ("smoking in [2, 'current']", "smoking in [2, 3]"),
        ("1 < smoking <= 'current'", "smoking in [2, 3]"),
        ("children == '2 or more'", "children == 3"),
        ("status == 1", "status == 1"),
    ],
)
def test_a_formula_names_the_code_or_the_label(records, survey, formula, on_codes):
    found = records.prepare(data="a.sav", exposure="x", derived={"x": formula})
    assert list(found.of(survey.id).x) == list(survey.eval(on_codes))


@pytest.mark.parametrize("formula", ["diabetes - 1", "children == 1", "children > 1", "diabetes == 0"])
def test_two_readings_stop(records, survey, formula):
    assert "value label" in records.refusal(data="a.sav", exposure=formula)


@pytest.mark.parametrize(("unknown", "former", "never"), [(9, 2, 1), ("Refused", "former", "never")])
def test_so_does_a_rule(records, survey, unknown, former, never):
    rule = {"missing": unknown, "replace": {former: 3}, "reference": never, "allowed": [never, "current"]}
    found = records.prepare(data="a.sav", columns={"smoking": rule})
    assert list(found.of(survey.id)["smoking = current"]) == list(survey.smoking.isin([2, 3]))
    assert list(found.of(survey.id)["smoking (missing)"]) == list(survey.smoking == 9)
    assert "unmatched" not in found.warnings


def test_a_labelled_outcome_is_its_codes_only_if_they_are_0_and_1(records, survey):
    assert list(records.prepare(data="a.sav", outcome="status").of(survey.id).label) == list(survey.status)
    assert "`value_labels: false`" in records.refusal(data="a.sav", outcome="smoking")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "subject"),
    [
        ({"columns": {"cost": {"missing": [-99]}}}, "cost"),
        ({"columns": {"town": {"replace": {"Oslo": "Åre"}}}}, "town"),
        ({"missing": ["unknown"]}, "missing"),
        ({"derived": {"x": "smoker == 2"}}, "x"),
        ({"derived": {"x": "cost > 99999"}}, "x"),
        ({"cohort": ["smoker != 9"]}, "smoker != 9"),
        ({"cohort": ["town not in ['Åre', 'Oslo']"]}, "town not in ['Åre', 'Oslo']"),
    ],
)
def test_what_matches_nothing_is_never_silent(records, patients, keys, subject):
    assert records.prepare(patients, **keys).notices == [("unmatched", subject)]
    assert records.prepare(patients, **keys, accept=["unmatched"]).notices == []


def test_what_matches_is_quiet(records, patients):
    keys = {"missing": [-99, "lost"], "cohort": ["z > 0"], "columns": {"town": {"replace": {"åre": "Zürich"}}}}
    table = patients.assign(cost=[-99, *patients.cost[1:]], town=["lost", *patients.town[1:]])
    assert records.prepare(table, **keys).notices == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("codes", "setting", "counts"),
    [(["137R.", "137r."], "case", (40, 40, 20)), (["E11.9", "E119"], "dots", (20, 40, 20))],
)
def test_similar_codes_are_pointed_out_until_the_study_decides(records, patients, codes, setting, counts):
    def prepared(rule):
        variable = {"events": "dx", "codes": codes[0], "take": "presence", "days": [-99, -1]}
        derived = {"from_events": variable, "from_column": f"main == '{codes[0]}'"}
        found = records.prepare(
            tables=tables, index_date="2020-01-01", derived=derived, columns={"dx.code": rule, "main": rule}
        )
        assert list(found.table.from_events) == list(found.table.from_column)
        return found.table.from_events.sum(), {subject for kind, subject in found.notices if kind == "similar-codes"}

    written = [*codes, "other"] * 20
    events = records.write("dx.csv", pd.DataFrame({"id": patients.id, "date": "2019-12-01", "code": written}))
    tables = {"patients": records.write("a.csv", patients.assign(main=written)), "events": {"dx": events}}
    count, subjects = prepared({})
    assert count == counts[0] and subjects >= {"dx.code", "main"}
    assert [prepared({setting: choice}) for choice in ("ignore", "keep")] == [(counts[1], set()), (counts[2], set())]


@pytest.mark.parametrize("index_date", ["seen", "2020-06-15", "seen + 0"])
def test_index_date_works_in_formulas(records, patients, index_date):
    table = patients.assign(seen="2020-06-15", born=[f"19{20 + row}-06-15" for row in range(60)])
    derived = {"age": "year(index_date) - year(born)", "late": "index_date + z > 2020-08-04"}
    found = records.prepare(table, index_date=index_date, derived=derived, exposure="late")
    assert list(found.of(patients.id).age) == list(range(100, 40, -1))
