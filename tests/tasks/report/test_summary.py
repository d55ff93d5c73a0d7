import pytest

from schemas.analysis import Diagnostic
from schemas.layout import Feature, Variable
from schemas.roles import Role
from tasks.report import numbers
from tasks.report.methods_paragraph import methods_paragraph
from tasks.report.summary import summary_of
from tests.harness.content import bare, layout, made_up_content, result


def shift(fired):
    return Diagnostic(name="exposure_shift", exposure="age", value=0.01, fired=fired, message="The cohorts differ.")


def test_the_answer_is_in_the_users_units():
    assert summary_of(made_up_content(diagnostics=[shift(False)])) == [
        "Each additional year of age is associated with 0.174 kg lower weight "
        "(difference -0.174; 95% interval -0.209 to -0.139)."
    ]


def test_an_interval_across_zero_claims_no_direction():
    assert summary_of(made_up_content(results=[result(estimate=0.01)])) == [
        "There is no clear association with weight: for each additional year of age, the difference is 0.010 kg "
        "(95% interval -0.025 to 0.045)."
    ]


@pytest.mark.parametrize(
    ("estimate", "words"),
    [
        (0.052, "higher (risk difference; 95% interval 3.2 to 7.2)"),
        (-0.052, "lower (risk difference -5.2; 95% interval -7.2 to -3.2)"),
    ],
)
def test_a_binary_outcome_is_a_risk_difference_against_the_reference_level(estimate, words):
    arm = Variable(
        name="arm", role=Role.EXPOSURE, features=[Feature(name="arm=B", binary=True, level="B")], reference="A"
    )
    found = made_up_content(
        measure="risk difference",
        dataset={"layout": layout(arm, outcome="death")},
        results=[result(exposure="arm=B", estimate=estimate, std_error=0.01)],
    )
    assert summary_of(found) == [
        f"Having arm “B” rather than “A” is associated with a risk of death that is 5.2 percentage points {words}."
    ]


def test_a_shift_between_cohorts_opens_the_sentence_and_brings_the_supervised_result():
    found = made_up_content(diagnostics=[shift(True)], labeled_only=[result(estimate=-0.05, std_error=0.04)])
    [sentence] = summary_of(found)
    assert sentence.startswith("The exposure model differs between labeled and unlabeled patients")
    assert "0.174 kg lower" in sentence
    assert sentence.endswith("labeled patients alone, the difference is -0.050 kg (95% interval -0.128 to 0.028).")
    assert found.warnings == ["The cohorts differ."]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([bare("ss-dfa", error="No."), result("ss-sr")], "according to ss-sr (ss-dfa failed)"),
        ([bare("lasso", estimate=0.2), result("ss-sr")], "according to ss-sr (lasso gives no interval)"),
        ([bare("lasso", estimate=0.2)], "0.200 kg higher weight (lasso gives no interval)"),
        ([bare("zb", p_value=0.03)], "a p-value of 0.030, and no estimate"),
        ([bare("ss-dfa", error="No.")], "no result for age, because every estimator failed"),
        ([result(estimate=0.04, p_holm=0.08)], "not significant after Holm's adjustment"),
        ([result(subgroup="women")], "In subgroup women, each additional"),
    ],
)
def test_the_sentence_says_what_it_rests_on(rows, words):
    assert words in summary_of(made_up_content(results=rows))[0]


def test_a_warning_is_given_once_and_says_where_it_applies():
    rows = [
        result(subgroup="men", warnings=["Few labels.", "Few events."]),
        bare("lasso", subgroup="women", estimate=0.1, warnings=["Not converged."]),
        result(subgroup="women", warnings=["Few events."]),
    ]
    assert made_up_content(results=rows, warnings=["A leak."]).warnings == [
        "age in subgroup men: Few labels.",
        "Few events.",
        "age in subgroup women: Not converged.",
        "A leak.",
    ]


def test_the_methods_paragraph_has_the_real_settings():
    settings = {"seed": 7, "repeats": 11, "level": 0.9, "variance": "common"}
    text = methods_paragraph(
        made_up_content(
            settings=settings, dataset={"cluster": "site"}, results=[result(), result("ss-sr")], unlabeled=3
        )
    )
    for words in (
        "age with weight",
        "12 controls",
        "200 patients (labeled) and unknown for <5",
        "main estimator was ss-proj",
        "simulation rather than proof",
        "also ran ss-sr",
        "11 random sample splits (seed 7)",
        "clustering by site",
        "90% level",
    ):
        assert words in text
    assert "noise" not in text
    assert "noise to be the same" in methods_paragraph(made_up_content(settings=settings, results=[result("ss-sr")]))


@pytest.mark.parametrize(
    ("value", "precision", "text"),
    [
        (-0.17432, 0.018, "-0.174"),
        (12345.678, 250, "12,346"),
        (-0.0002, 0.05, "0.000"),
        (1.7432e-10, 1.8e-11, "1.74e-10"),
        (1.7432e12, 1.8e11, "1.74e+12"),
        (0.0, None, "0.0"),
        (43.659, None, "43.7"),
    ],
)
def test_numbers_keep_the_digits_that_matter(value, precision, text):
    assert numbers.number(value, precision) == text


def test_an_end_near_zero_keeps_its_side():
    assert numbers.interval(-0.0002, 0.2, 0.05) == "-0.0002 to 0.2000"
