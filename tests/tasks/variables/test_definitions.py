import numpy as np
import pytest

from tasks.variables.definitions import inputs_first


def chain(length, start):
    return {"step0": start} | {f"step{number}": f"step{number - 1} + 1" for number in range(1, length + 1)}


def test_inputs_come_first_and_what_is_done_is_passed_over():
    inputs = {"a": "bc", "b": "d", "c": "db", "d": ""}
    assert inputs_first("a", inputs.get) == ["d", "b", "c", "a"]
    assert inputs_first("a", inputs.get, done={"b"}) == ["d", "c", "a"]
    assert inputs_first("a", inputs.get, done={"a"}) == []


@pytest.mark.slow
@pytest.mark.parametrize("role", ["outcome", "controls"])
def test_a_chain_of_two_thousand_formulas_is_computed(records, patients, role):
    start = {"outcome": "y", "controls": "cost"}[role]
    found = records.prepare(patients, derived=chain(2_000, start), **{"controls": ["smoker"], role: "step2000"})
    values = found.of(patients.id)["label" if role == "outcome" else "step2000"]
    np.testing.assert_allclose(values, patients[start] + 2_000)


@pytest.mark.slow
def test_a_long_cycle_is_refused_once(records, patients):
    refusal = records.refusal(patients, derived=chain(2_000, "step2000"), exposure="step2000", controls=["smoker"])
    assert "1 problem" in refusal and "'step2000': is defined in terms of itself" in refusal


def test_a_function_named_in_quotes_is_not_called(records, patients):
    table = patients.assign(y=patients.z % 7, town=patients.town.replace("Åre", "missing (x)"))
    found = records.prepare(table, outcome="y + (town == 'missing (x)')")
    assert ("all-labeled", "") in found.notices
