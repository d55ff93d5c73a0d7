import pandas as pd


def with_reviews(patients, reviews):
    instrument = reviews.assign(redcap_repeat_instrument="review", redcap_repeat_instance=1)
    return pd.concat([patients.assign(y=None), instrument]).sort_values("id", kind="stable")


def test_a_repeating_instrument_joins_its_record(records, patients, clean):
    assert records.prepare(with_reviews(patients, patients[["id", "y"]].dropna())).numbers == clean.numbers


def test_instances_that_differ_are_refused(records, patients):
    reviews = pd.concat([patients[["id", "y"]].dropna(), pd.DataFrame({"id": [1], "y": [99.0]})])
    message = records.refusal(with_reviews(patients, reviews))
    assert "'y': a record has different values in its rows of redcap_repeat_instrument (1 row: 3)" in message


def test_events_and_double_entry_are_named(records, patients):
    events = pd.concat([patients.assign(redcap_event_name=event) for event in ("baseline", "later")])
    assert "a row for each redcap_event_name" in records.refusal(events)
    copies = patients[:5].assign(id=[f"{number}--1" for number in range(1, 6)])
    assert "double entry (5 rows" in records.refusal(pd.concat([patients, copies]))


def test_copies_under_any_other_ids_are_pointed_out(records, cohort):
    table = pd.concat([cohort, cohort.dropna()[:40].assign(id=range(1000, 1040))])
    assert records.prepare(table).notices == [("copies", "")]
    coarse = cohort.assign(y=cohort.y > 4, z=cohort.z > 28, age=cohort.age // 20, crp=cohort.crp > 3)
    assert "copies" not in records.prepare(coarse).warnings
