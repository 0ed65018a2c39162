from datetime import date

import pytest

from pqpf_core import load_weights
from pqpf_core.hours.source import Hours
from pqpf_core.models.card import Card, Days, Score
from pqpf_core.models.model import Model, open_model
from pqpf_core.times import DAY, HOUR
from pqpf_core.training_windows import TrainingWindow
from tests.support.sites import PAST
from trainer.data.gaps import Gaps
from trainer.data.inventory import prepare_cases
from trainer.data.wanted import wanted_hours
from trainer.gate import score_models, unseen_days
from trainer.verdicts import judge, observed_events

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


def test_hour_that_many_leads_forecast_counts_once(training_site, weights_file):
    site, valid = training_site, PAST + 30 * DAY
    for lead in (12, 24, 36):
        site.feeds.write_archive(valid - lead * HOUR, valid - lead * HOUR, [lead])
    hours = Hours(site.config)
    with Gaps(site.root / "gaps.csv") as gaps:
        keys = prepare_cases(hours, wanted_hours(hours, [TrainingWindow(valid, valid + DAY)], [12, 24, 36]), gaps).keys
    models = {"candidate": open_model(weights_file)}
    found, _ = score_models(hours, site.weather.terrain, keys, models, None, lambda _: None)
    events = [score.events for score in found if score.threshold_mm == 0.25]
    assert events == [observed_events(found)] * 3 != [0] * 3
    assert "too little rain" in judge(scores(0.05, 0.05, events=300), DAYS, "old").reason


def by_threshold(at_1_mm, at_25_mm):
    """Each gives the Brier scores of the candidate, the serving model and the reference."""
    return [
        Score(
            lead_hours=6,
            threshold_mm=threshold,
            points=10**8,
            events=events,
            brier=dict(zip(("candidate", "serving", "reference"), briers, strict=True)),
        )
        for threshold, events, briers in ((1, 3 * 10**6, at_1_mm), (25, 900, at_25_mm))
    ]


def test_small_flaw_does_not_keep_a_model_that_has_it_worse():
    verdict = judge(by_threshold((0.018, 0.028, 0.020), (1.06e-5, 1.4e-5, 1e-5)), DAYS, "old")
    assert verdict.passed
    assert "Beware: at 25 mm it is 6.0% worse than the reference" in verdict.reason


def test_refusal_names_a_part_in_which_the_serving_model_is_far_worse():
    verdict = judge(by_threshold((0.019, 0.018, 0.020), (1e-5, 3e-5, 1.2e-5)), DAYS, "old")
    assert "old goes on serving, although at 25 mm it is 200.0% worse than the candidate" in verdict.reason


@pytest.mark.parametrize(
    ("found", "warning"),
    [
        (
            by_threshold((0.021, 0.028, 0.020), (1e-5,) * 3),
            "33.3% worse than the candidate and 40.0% worse than the ref",
        ),
        (by_threshold((0.018, 0.019, 0.020), (2e-5, 1e-5, 1e-5)), "5.5% worse than the candidate"),
        (by_threshold((0.030, 0.028, 0.020), (1e-5,) * 3), "40.0% worse than the reference"),
    ],
)
def test_refusal_says_so_if_it_leaves_a_worse_model_serving(found, warning):
    verdict = judge(found, DAYS, "old")
    assert not verdict.passed
    assert f"old goes on serving, although it is {warning}" in verdict.reason
    assert "goes on serving" not in judge(scores(0.11, 0.11), DAYS, "old").reason
