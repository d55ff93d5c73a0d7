from typing import get_args

import pytest

from schemas.review import Review
from schemas.study.sampling import DesignKind
from tasks.review.designs import ReviewDesign
from tests.harness.timed import followed, from_events


def test_each_study_key_has_one_class():
    assert sorted(design.kind for design in ReviewDesign.__subclasses__()) == sorted(get_args(DesignKind))


@pytest.mark.parametrize(
    ("kind", "design", "censored"),
    [("random", "random", False), ("queue", "queue", False), ("follow-up", "random", True)],
)
def test_a_review_reads_the_same_from_its_released_word_and_from_its_parts(kind, design, censored):
    review = Review(design=design, censored=censored)
    assert review == Review.model_validate({"kind": kind}) == Review.model_validate_json(review.model_dump_json())
    assert (review.kind, review.is_weighted) == (kind, kind != "random")


@pytest.mark.slow
@pytest.mark.parametrize("surrogates", [[], ["rough"]])
def test_subgroups_of_a_censored_outcome_must_be_known_for_everyone(records, surrogates):
    people = followed(rows=600)
    study = from_events(records, people.assign(rough=people.days % 5)) | {"subgroups": "arm", "surrogates": surrogates}
    arms = records.write("arms.csv", {"id": people.id, "arm": people.id % 2})

    def with_arms(**tables):
        return study | {"tables": study["tables"] | tables}

    refusal = records.refusal(**with_arms(labels=arms))
    assert "`follow_up`, the subgroup cannot come from the outcome or the table of labels" in refusal
    assert "`tables.joined`" in refusal
    dataset = records.prepare(**with_arms(joined={"arms": arms})).dataset
    assert dataset.subgroups == ["0", "1"] and dataset.subgroups_stand_alone
