"""Which predictors a fit keeps, and what it reads to find out."""

import shutil
from dataclasses import replace

import pytest

from daemon.scheduled.calibration import _calibrate
from pqpf_core.hours.source import Hours
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.models.registry import Registry
from pqpf_core.times import DAY, HOUR
from tests.support.predictors import AFTER, NEIGHBOURS, UNRELATED_RAIN, WHITE_NOISE, mistimed_weather, simulated_trials
from tests.support.sites import PAST, TINY
from trainer.attempts import last_calibration, no_progress
from trainer.monthly import train_month
from trainer.regression.sampled_hours import sample_hours
from trainer.regression.sampled_predictors import PredictorSampler
from trainer.simulator.feeds import GRAF, Feeds


@pytest.mark.long
def test_neighbours_of_a_mistimed_model_are_kept_and_noise_beside_them_is_dropped():
    trials = simulated_trials([*NEIGHBOURS, UNRELATED_RAIN, WHITE_NOISE], seed=0)
    assert [each.kept for each in trials] == [True, True, True, False, False]
    assert sum(each.gain for each in trials[:3]) > 0.05


def test_new_predictor_is_added_to_stored_hours_without_their_observations(site):
    site.feeds.write_archive(PAST, PAST, [1, 2, 3])
    sample_hours(Hours(site.config), [PAST], PAST + DAY)
    shutil.rmtree(site.root / "feeds/mrms" / f"{PAST:%Y%m%d}")
    absent = {"name": "absent", "url": "nowhere", "pattern": GRAF.text}
    config = site.configure(predictors=[AFTER, absent])

    def leads_with_the_hour_after():
        days, sampler = sample_hours(hours := Hours(config), [PAST], PAST + DAY), PredictorSampler(hours)
        sampler.add_to(days, lambda _: None)
        assert "nowhere" in sampler.lacks["absent"]
        definition = config.predictors[0].definition
        return sorted(
            lead for d in days[0].draws for lead in d.forecasts if d.sample.has_predictors([definition]).all()
        )

    assert leads_with_the_hour_after() == [1, 2]
    site.feeds.write_precipitation(PAST, 4)
    assert leads_with_the_hour_after() == [1, 2, 3]
    shutil.rmtree(site.root / "feeds/graf" / f"{PAST:%Y%m%d}")
    assert leads_with_the_hour_after() == [1, 2, 3]


@pytest.fixture
def mistimed_site(site):
    """Another model sees the same weather on time."""
    weather = mistimed_weather((80, 112))
    site.feeds = Feeds(weather, site.feeds.root)
    site.feeds.write_archive(PAST - 14 * DAY, PAST - 12 * HOUR, [3], every=6)
    better = Feeds(replace(weather, timing_error_hours=0), site.root / "better")
    for hours in range(12, 14 * 24 + 1, 6):
        better.write_precipitation(PAST - hours * HOUR, 3)
    other = {"name": "other model", "url": "better/graf", "pattern": GRAF.text}
    site.configure(precipitation={"run_every": 6}, predictors=[other, AFTER])
    return site


@pytest.mark.long
def test_first_fit_goes_without_predictors_and_the_next_says_what_each_gained(mistimed_site):
    config = mistimed_site.configure(calibration={"days": 10})
    _calibrate(config, PAST, no_progress)
    store = CalibrationStore(config.state)
    quick, full = (store.open(name).calibration for name in store.names())
    assert (quick.predictor_trials, [each.name for each in full.kept_predictors]) == ((), ["other model"])
    reason = last_calibration(config.state).reason
    gain = full.predictor_trials[0].gain
    assert f"Predictor 'other model' kept: on 9 unseen days it lowers the Brier score by {gain:.1%}" in reason
    assert "Predictor 'hour after' dropped: it could be tested on 0 days" in reason


@pytest.mark.long
def test_training_gives_its_base_the_predictors_and_the_gate_uses_them(mistimed_site):
    training = TINY | {"leads": [3], "batch_size": 8, "max_epochs": 2, "base": "regression"}
    config = mistimed_site.configure(training=training)
    assert "predictor 'other model': about" in mistimed_site.pqpf("train", "--month", "2025-06", "--dry-run").stdout
    registry, briers = Registry(config.state), []
    for each in (config, mistimed_site.configure(predictors=[])):
        name = train_month(each, PAST).version
        assert [kept.name for kept in registry.open(name).kept_predictors] == [p.name for p in each.predictors[:1]]
        briers.append(registry.card(name).gate.scores[0].brier["candidate"])
    assert briers[0] < 0.95 * briers[1]
