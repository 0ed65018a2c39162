"""Which method a product gets, and the words that its manifest has for that."""

import pytest

from pqpf_core.forecast import Method
from pqpf_core.inference.best_method import BestMethod
from pqpf_core.inference.choice import Reason, choose

NETWORK, REGRESSION, REFERENCE = Method
EVERYTHING = {"model": "v1", "calibration": "monday", "has_humidity": True}


@pytest.mark.parametrize(
    ("differences", "method", "explanation"),
    [
        ({}, NETWORK, None),
        ({"benched": [REGRESSION]}, NETWORK, None),
        ({"model": None}, REGRESSION, "no weights"),
        ({"model": None, "calibration": None}, REFERENCE, "no weights"),
        ({"has_humidity": False, "humidity_error": "503"}, REGRESSION, "no humidity"),
        ({"humidity_error": "503"}, REGRESSION, "no humidity: 503"),
        ({"benched": [NETWORK]}, REGRESSION, "stepped down: the network is benched"),
        (
            {"benched": [REGRESSION, NETWORK]},
            REFERENCE,
            "stepped down: the network is benched; the regression is benched",
        ),
        (
            {"benched": [REGRESSION], "humidity_error": "503"},
            REFERENCE,
            "stepped down: the regression is benched; no humidity: 503",
        ),
        ({"is_total": True, "benched": [NETWORK]}, REGRESSION, None),
        ({"is_total": True, "calibration": None, "benched": [NETWORK]}, REFERENCE, "no calibration"),
        ({"is_total": True, "benched": [NETWORK, REGRESSION]}, REFERENCE, "stepped down: the regression is benched"),
    ],
)
def test_best_method_that_can_serve_is_chosen_and_its_reason_reads_back(differences, method, explanation):
    choice = choose(**EVERYTHING | differences)
    assert (choice.method, choice.explanation) == (method, explanation)
    assert Reason.of(explanation) is choice.reason


def test_each_failure_goes_one_method_down():
    second = choose(**EVERYTHING).after_failure("crash")
    third = second.after_failure("crash")
    assert (second.method, second.explanation) == (REGRESSION, "the network failed: crash")
    assert (third.method, third.explanation) == (REFERENCE, "the regression failed: crash")
    assert third.after_failure("crash") is None


@pytest.mark.parametrize("method", [NETWORK, REGRESSION])
def test_method_without_its_inputs_is_refused_and_not_replaced(method):
    with pytest.raises(ValueError, match=f"the {method} needs"):
        BestMethod()(method, precipitation=None)
