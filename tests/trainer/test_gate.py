from datetime import date

import pytest

from pqpf_core import load_weights
from pqpf_core.models.card import Card, Days, Score
from pqpf_core.models.model import Model
from pqpf_core.times import DAY
from tests.support.sites import PAST
from trainer.gate import judge, unseen_days

DAYS = [date(2025, 6, day) for day in (1, 2, 3)]


def scores(*candidate, serving=0.10, reference=0.12, events=1000):
    """The candidate's Brier scores at +3 and +6 h."""
    briers = ({"candidate": brier, "serving": serving, "reference": reference} for brier in candidate)
    return [
        Score(lead_hours=n, threshold_mm=1, points=9000, events=events, brier=b)
        for n, b in zip((3, 6), briers, strict=True)
    ]


@pytest.mark.parametrize(
    ("found", "passed", "reason"),
    [
        (scores(0.09, 0.09), True, "10.0% better than that of old and 25.0% better than that of the reference"),
        (scores(0.10, 0.10), True, "0.0% better than that of old"),
        (scores(0.09, 0.104), True, "better"),
        (scores(0.1001, 0.1001), False, "0.1% worse than that of old"),
        (scores(0.09, 0.09, reference=0.08), False, "worse than that of the reference"),
        (scores(0.05, 0.11), False, "at +6 h its Brier score is 10.0% worse"),
        (scores(0.05, float("nan")), False, "worse"),
        (scores(0.05, 0.05, events=20), False, "too little rain"),
        ([], False, "too little rain"),
    ],
)
def test_candidate_passes_only_if_it_is_no_worse(found, passed, reason):
    verdict = judge(found, DAYS, "old")
    assert verdict.passed == passed
    assert reason in verdict.reason


def test_days_that_the_serving_model_saw_are_not_tested_on(weights_file):
    def serving(**facts):
        return Model("old", {weights_file: load_weights(weights_file).describing(**facts).description})

    trained = Card(created=PAST, origin="trained", days=Days(training=DAYS[:1], validation=DAYS[2:], test=DAYS[1:2]))
    assert unseen_days(DAYS, None, None) == DAYS
    assert unseen_days(DAYS, serving(), trained) == DAYS[1:2]
    assert unseen_days(DAYS, serving(data_end=PAST + DAY), None) == DAYS[2:]
    assert unseen_days(DAYS, serving(data_end=None), Card(created=PAST, origin="imported")) == DAYS[1:]
    assert unseen_days(DAYS, serving(data_end=None), None) == []
    assert "no day to test on that old has not seen" in judge([], [], "old").reason


def test_candidate_is_not_promoted_over_a_lead_at_which_it_could_not_be_tested():
    assert judge(scores(0.09, 0.09), DAYS, "old", [6]).passed
    assert "could not be tested at +48 h" in judge(scores(0.09, 0.09), DAYS, "old", [6, 48]).reason
