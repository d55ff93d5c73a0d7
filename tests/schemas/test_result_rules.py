import math

import pytest
from pandera.config import config_context

from schemas.result_rules import broken_rules
from tests.harness.content import bare, result


def test_every_kind_of_sound_result_passes():
    rows = [result(), bare("lasso", estimate=0.1), bare("zb", p_value=0.3), bare("ss-dfa", error="No clusters.")]
    assert broken_rules(rows, 0.95) == []


@pytest.mark.parametrize(
    ("change", "rule"),
    [
        ({"estimate": math.nan}, "no number is NaN"),
        ({"p_holm": math.nan}, "no number is NaN"),
        ({"ci_high": math.inf}, "numbers are finite"),
        ({"std_error": 0.0}, "standard errors are positive"),
        ({"p_bh": 1.2}, "p-values lie between 0 and 1"),
        ({"ci_low": -0.1, "ci_high": -0.05}, "intervals hold their estimates"),
        ({"ci_high": None}, "intervals hold their estimates"),
        ({"simultaneous_ci_low": 1.0, "simultaneous_ci_high": 2.0}, "intervals hold their estimates"),
        ({"p_value": 0.4}, "intervals agree with p-values"),
        ({"p_value": 0.01, "p_holm": 0.001}, "adjustment never lowers a p-value"),
        ({"error": "Failed."}, "a failure has no numbers, and any other result has"),
    ],
)
def test_each_rule_is_enforced(change, rule):
    assert rule in broken_rules([result("sr"), result().model_copy(update=change)], 0.95)


def test_results_are_neither_missing_nor_repeated():
    assert "there is a result" in broken_rules([], 0.95)
    assert broken_rules([result(), result()], 0.95) == ["each estimator appears once"]


def test_turning_pandera_off_does_not_skip_the_checks():
    with config_context(validation_enabled=False):
        assert broken_rules([result(p_value=0.4)], 0.95)
