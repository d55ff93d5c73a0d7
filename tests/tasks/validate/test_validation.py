import numpy as np
import pytest


def changed(table, **cells):
    """Each keyword maps row positions to new cells."""
    table = table.astype(dict.fromkeys(cells, object))
    for column, values in cells.items():
        for row, value in values.items():
            table.loc[row, column] = value
    return table


def test_all_problems_at_once_and_no_values(records, patients):
    table = changed(
        patients,
        id={1: "SECRET7", 2: "SECRET7", 3: None},
        y={4: "SECRETy"},
        z={5: None, 6: 777123},
        cost={7: "<5551", 8: "inf"},
        town={9: "SECRETville"},
    )
    rules = {"z": {"max": 120}, "town": {"allowed": ["åre", "new leeds", "Zürich"]}, "wieght": {"min": 0}}
    message = records.refusal(table, columns=rules, exclude=["smokr"])
    for expected in (
        "10 problems",
        "table.csv, column 'id': an id appears more than once (2 rows: 3, 4)",
        "'id': no id (1 row: 5)",
        "'y': entries that are not numbers (1 row: 6)",
        "'z': the exposure is missing (1 row: 7)",
        "'z': values above the maximum of 120 (1 row: 8)",
        "'cost': entries that are not numbers (1 row: 9)",
        "'cost': infinite or undefined values (1 row: 10)",
        "'town': values that are not among those `allowed` (1 row: 11)",
        "Did you mean 'weight'?",
        "Did you mean 'smoker'?",
    ):
        assert expected in message
    assert not any(value in message for value in ("SECRET", "777123", "5551"))


def test_the_environment_cannot_turn_validation_off(records, patients, monkeypatch):
    import pandera.config

    monkeypatch.setenv("PANDERA_VALIDATION_ENABLED", "0")
    monkeypatch.setattr(pandera.config.CONFIG, "validation_enabled", False)
    with pandera.config.config_context(validation_enabled=False):
        assert "below the minimum" in records.refusal(patients, columns={"z": {"min": 50}})


@pytest.mark.parametrize("cell", ["pending", "#N/A", "1.5 kg", "n", "-"])
def test_an_unreadable_outcome_never_becomes_unlabeled(records, patients, cell):
    table = changed(patients, y={0: cell})
    assert "not numbers (1 row: 2)" in records.refusal(table, columns={"y": {"unreadable": "missing"}})


def test_nor_does_a_formula_that_fails(records, patients):
    assert "infinite or undefined" in records.refusal(patients, outcome="log(y)")
    table = changed(patients, y={0: "lost"})
    assert "not numbers" in records.refusal(table, outcome="y - cost", columns={"y": {"unreadable": "missing"}})


@pytest.mark.parametrize("count", [1, 25, 45])
def test_numbers_with_some_text_never_become_categories(records, patients, count):
    table = changed(patients, cost=dict.fromkeys(range(count), "<5"))
    assert f"'cost': entries that are not numbers ({count} row" in records.refusal(table)


def test_nor_do_numbers_with_units_or_among_many_words(records, patients):
    assert "'cost': entries that are not" in records.refusal(
        patients.assign(cost=patients.cost.abs().map("${}".format))
    )
    assert "'cost': entries that are not" in records.refusal(
        changed(patients, cost=dict.fromkeys(range(40), "not done"))
    )


def test_letters_that_are_not_one_pair_of_answers_are_categories(records, patients):
    assert {"smoker = N", "smoker = Y"} <= set(records.prepare(patients.assign(smoker=["N", "F", "Y"] * 20)).controls)


def test_a_misspelt_column_is_not_taken_for_a_formula(records, patients):
    assert "Did you mean 'cost_1'?" in records.refusal(patients.rename(columns={"y": "cost_1"}), outcome="cost-1")


def test_bands_are_categories(records, patients):
    assert "band = >10" in records.prepare(patients.assign(band=["<5", "5-10", ">10"] * 20)).controls


@pytest.mark.parametrize(
    ("rule", "value"),
    [
        ({"censored": "limit"}, 5),
        ({"replace": {"< 5": 2.5}}, 2.5),
        ({"missing": ["< 5"]}, None),
        ({"unreadable": "missing"}, None),
    ],
)
def test_the_settings_that_explain_text(records, patients, rule, value):
    found = records.prepare(changed(patients, cost={0: "< 5"}), columns={"cost": rule}).of([1])
    assert found["cost"].item() == pytest.approx(value or patients.cost[1:].mean())


def test_missing_value_codes(records, patients, clean):
    coded = patients.fillna(-999)
    assert "'weight' holds -999" in records.prepare(coded).warnings
    assert records.prepare(coded, missing=[-999]).numbers == clean.numbers


def test_cohort_conditions_are_counted_and_ranges_apply_within_them(records, patients):
    conditions = ["z >= 45", "town in ['åre', 'Zürich'] and weight > 0"]
    found = records.prepare(patients, cohort=conditions, columns={"z": {"min": 45}})
    first = patients[patients.z >= 45]
    second = first[(first.town != "New Leeds") & first.weight.notna()]
    assert [(step.removed, step.remaining) for step in found.dataset.steps] == [
        (0, 60),
        (60 - len(first), len(first)),
        (len(first) - len(second), len(second)),
    ]
    assert list(found.of(second.id).z) == list(second.z)
    assert "unknown whether" in found.warnings


def test_a_missing_exposure_names_the_condition_that_leaves_it_out(records, patients):
    table = changed(patients, z={0: None})
    assert "present(z)" in records.refusal(table)
    assert len(records.prepare(table, cohort="present(z)").table) == 59


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"cohort": ["y > 0"]}, "cannot come from the outcome"),
        ({"cohort": ["z > 500"]}, "no patient is left after the step 'z > 500'"),
        ({"cohort": ["z"]}, "must be true or false"),
        ({"cohort": ["town == 'Are'"]}, "no patient has the level 'Are'"),
        ({"outcome": "yy"}, "Did you mean 'y'?"),
        ({"outcome": "town"}, "status == 'dead'"),
        ({"id": "idd"}, "Did you mean 'id'?"),
        ({"cluster": "twon"}, "Did you mean 'town'?"),
        ({"controls": ["cost", "y"]}, "since it is the outcome"),
        ({"controls": ["id"]}, "is the id"),
        ({"exposure": "z * 0"}, "does not vary"),
        ({"exposure": "town + 1"}, "type category where a number is needed"),
        ({"exposure": "town", "columns": {"town": {"reference": "Zurich"}}}, "Did you mean 'Zürich'?"),
        ({"derived": {"a": "b + 1", "b": "a"}}, "in terms of itself"),
        ({"derived": {"cost": "z + 1"}}, "both a column and a name under `derived`"),
        ({"subgroups": "cost"}, "at most 50 levels"),
        ({"outcome": "y - cost", "controls": ["y", "cost"]}, "hold all that the outcome is computed from"),
        ({"terms": {"polynomial": ["z"]}}, "since it is an exposure"),
    ],
)
def test_studies_that_do_not_fit_their_records(records, patients, keys, complaint):
    assert complaint in records.refusal(patients, **keys)


def test_leaks_are_warned_of(records, patients):
    noise = np.random.default_rng(1).normal(size=60)
    found = records.prepare(
        patients.assign(
            reviewer_score=noise.round(2) + 0 * patients.y,
            copy=(3 * patients.y + 0.01 * noise).fillna(0.5),
            reviewed=patients.y.notna(),
            months=patients.z * 12,
            serial=np.arange(1000, 1060),
        )
    )
    assert "Being labeled depends on 'serial'" in found.warnings
    assert len(found.dataset.warnings) == 6
    assert "'reviewed' is nearly equal to a mark of who is labeled" in found.warnings
    assert "'reviewer_score' is recorded for labeled patients only" in found.warnings
    assert "'copy' is nearly equal to the outcome" in found.warnings
    assert "'months' is nearly equal to the exposure 'z'" in found.warnings
    assert "'serial' looks like an id" in found.warnings


def test_every_column_left_out_is_listed_and_no_rare_level_is_named(records, patients):
    table = patients.assign(
        note=[f"SECRET note {row}" for row in range(60)],
        mrn=[f"SECRET{row // 6}" for row in range(60)],
        job=["clerk"] * 30 + ["nurse"] * 24 + ["SECRET agent"] * 4 + ["SECRET king"] * 2,
        seen="2020-03-04",
        country="UK",
        empty=None,
    )
    found = records.prepare(table, exclude=["sm*"])
    reasons = {each.name: each.reason for each in found.dataset.dropped}
    assert reasons == {
        "smoker": "under `exclude`",
        "note": "looks like an id or free text",
        "mrn": "looks like an id or free text",
        "job": "levels with fewer than `min_count` patients are pooled as (other)",
        "seen": "holds dates",
        "country": "is the same for all patients",
        "empty": "has no values",
    }
    assert list(found.of(table.id)["job = (other)"]) == [0] * 54 + [1] * 6
    assert "SECRET" not in found.dataset.model_dump_json()


def test_ids_that_lost_digits_are_refused(records, patients):
    assert "ids that were rounded" in records.refusal(changed(patients, id={0: "1.23457E+15"}))


def test_too_many_columns_are_refused_from_the_header(records):
    names = ["id", "y", "z", *(f"c{number}" for number in range(10_500))]
    assert "the limit is 10,000" in records.refusal(",".join(names) + "\n" + ",".join(["1"] * len(names)))


def test_too_many_levels_or_dummies_are_refused(records):
    rows = np.arange(30_000)
    table = {"id": rows, "y": rows % 3, "z": rows % 7}
    assert "more than 5,000 levels" in records.refusal(table | {"a": [f"c{row % 5001}" for row in rows]})
    table |= {name: [f"c{row % 4000}" for row in rows] for name in "abc"}
    assert "the limit is 10,000" in records.refusal(table)
