"""The screen's rules on simulated weather, and what calibration and training then use."""

import shutil
from functools import cache

import numpy as np
import pytest

from pqpf_core.hours.source import Hours
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.models.registry import Registry
from pqpf_core.storage.arrays_on_disk import load_arrays, save_arrays
from pqpf_core.times import DAY, HOUR, format_time, hours_between
from pqpf_core.training_windows import TrainingWindow
from pqpf_core.windows import ForecastKey
from tests.support.sites import PAST
from tests.support.sketches import eastern_half_blank, faulty_feeds, sketches_of
from trainer.attempts import last_calibration
from trainer.data.gaps import Gaps
from trainer.data.inventory import load_case, prepare_cases
from trainer.data.wanted import wanted_hours
from trainer.monthly import train_month
from trainer.regression.calibrate import calibrate
from trainer.regression.sampled_hours import sample_hours
from trainer.running_scores.last_round import skill_problems
from trainer.running_scores.steps import Steps
from trainer.screen.findings import Fault
from trainer.screen.screening import screen
from trainer.simulator.weather import Weather, simulated_grid

WEATHER = Weather(simulated_grid(80, 112))
TIMES = hours_between(PAST, PAST + 12 * DAY - HOUR, every=6)
SPELL = slice(16, 32)
"""5 to 8 June."""

SPOILERS = {
    Fault.DRY_RADAR: lambda forecast, observed: (forecast, 0 * observed),
    Fault.STUCK_RADAR: lambda forecast, observed: (forecast, WEATHER.observed(PAST - DAY)),
    Fault.DRY_MODEL: lambda forecast, observed: (0 * forecast, observed),
    Fault.UNRELATED: lambda forecast, observed: (forecast, np.roll(observed, 56, axis=2)),
    Fault.BLANK_RADAR: lambda forecast, observed: (forecast, eastern_half_blank(observed)),
}


@cache
def sound_weather():
    forecast = np.float32([WEATHER.forecast(time - 6 * HOUR, 6) for time in TIMES])
    observed = np.float32([WEATHER.observed(time) for time in TIMES])
    # A dry hour just before the spell could not be told from a blank one.
    observed[SPELL.start - 1] += 0.1
    return forecast, observed


def spoilt(spoil, spell=SPELL):
    forecast, observed = (maps.copy() for maps in sound_weather())
    forecast[spell], observed[spell] = spoil(forecast[spell], observed[spell])
    return sketches_of(WEATHER.grid, TIMES, forecast, observed)


@pytest.mark.parametrize("fault", Fault)
def test_faulty_days_are_listed_and_stay_out_when_seen_alone_until_they_are_corrected(site, fault):
    sketches = spoilt(SPOILERS[fault])
    found = screen(site.config, sketches)
    assert found.faults == {sketch.key: fault for sketch in sketches[SPELL]}
    assert (found.listing(), found.problems) == ([f"left out on 2025-06-05 to 2025-06-08: {fault.description}"], ())
    assert screen(site.config, sketches[31:]).faults == {sketches[31].key: fault}
    assert screen(site.config, sketches_of(WEATHER.grid, TIMES, *sound_weather())).faults == {}


@pytest.mark.parametrize("fault", Fault)
def test_fault_is_a_problem_while_it_lasts(site, fault):
    problems = screen(site.config, spoilt(SPOILERS[fault])[: SPELL.stop]).problems
    assert problems == (f"{fault.description}: from {format_time(TIMES[16])} to {format_time(TIMES[31])}",)


@pytest.mark.parametrize("fault", sorted({*Fault} - {Fault.STUCK_RADAR}))
def test_one_day_in_a_small_domain_may_be_a_bust(site, fault):
    assert screen(site.config, spoilt(SPOILERS[fault], slice(16, 20))).faults == {}


@pytest.mark.parametrize(("fault", "first"), [(Fault.DRY_RADAR, 29), (Fault.DRY_RADAR, 30), (Fault.DRY_MODEL, 29)])
def test_known_spell_goes_on_for_whoever_sees_only_its_newest_hours(site, fault, first):
    sketches = spoilt(SPOILERS[fault])
    screen(site.config, sketches[:30])
    found = screen(site.config, sketches[first:34])
    assert found.faults == {sketch.key: fault for sketch in sketches[first : SPELL.stop]}


def test_drought_is_no_fault_even_with_clutter_and_a_few_showers_forecast(site):
    def drought(forecast, observed):
        forecast[:, 6:], observed[:] = 0, 0
        observed[::2, 40, 40:43] = 5
        return forecast, observed

    assert screen(site.config, spoilt(drought, slice(None))).faults == {}


def test_total_has_the_fault_of_its_hours_and_of_those_around_hours_that_were_not_read(site):
    hours = spoilt(SPOILERS[Fault.STUCK_RADAR])
    ends = [TIMES[15], TIMES[16] - 3 * HOUR, TIMES[20], TIMES[32], TIMES[33]]
    totals = [hours[0].model_copy(update={"key": ForecastKey(end - 6 * HOUR, 6, 3)}) for end in ends]
    found = screen(site.config, [*hours, *totals])
    assert [found.keeps(total.key) for total in totals] == [True, False, False, False, True]


def spoil_radar(site, spoil, first, last):
    for hour in hours_between(first, last):
        if hour.hour % 12 in (3, 6):
            faulty_feeds(site, observed=spoil).write_observation(hour)


def test_blank_half_is_cut_from_samples_and_cases_and_the_rest_is_kept(training_site):
    site, first = training_site, PAST - 4 * DAY
    spoil_radar(site, eastern_half_blank, first, PAST)
    hours, key = Hours(site.config), ForecastKey(first + DAY, 3)
    with Gaps(site.root / "gaps.csv") as gaps:
        inventory = prepare_cases(hours, wanted_hours(hours, [TrainingWindow(first, PAST)], [3, 6]), gaps)
    assert (len(inventory.keys), gaps.counts) == (16, {Fault.BLANK_RADAR.description: 16})
    observed = load_case(hours, inventory.grid, key, inventory.findings.blank[key]).observed_mm
    assert np.isnan(observed[:, 56:]).all()
    assert np.isfinite(observed[:, :40]).all()

    # One day alone could not show it, but the training has found it.
    for _ in ("drawn", "stored"):
        draws = sample_hours(hours, [first + DAY], PAST)[0].draws
        found = screen(site.config, [sketch for drawn in draws for sketch in drawn.sketches])
        columns = np.concatenate([drawn.screened(found).sample.place % 112 for drawn in draws])
        assert 40 < columns.max() < 56


@pytest.mark.long
def test_days_of_zeros_change_no_calibration_even_from_samples_of_an_earlier_release(training_site, monkeypatch):
    monkeypatch.setattr("trainer.regression.sampled_hours.POINTS_PER_DAY", 1000)
    site, first = training_site, PAST - 4 * DAY
    sound = calibrate(site.config, PAST, end=first, days=6)
    spoil_radar(site, np.zeros_like, first, PAST)
    store, listed = (
        CalibrationStore(site.config.state),
        f"Left out on 2025-05-28 to 2025-05-31: {Fault.DRY_RADAR.description}",
    )

    def assert_the_fit_is_the_sound_one():
        attempt = calibrate(site.config, PAST, end=PAST, days=10)
        assert attempt.reason == f"{sound.reason}. {listed}"
        assert store.open(attempt.name).calibration.coefficients == store.open(sound.name).calibration.coefficients

    assert_the_fit_is_the_sound_one()
    assert listed in site.pqpf("status").stdout
    (problem,) = skill_problems(None, Steps(), last_calibration(site.config.state))
    assert problem.startswith(f"{Fault.DRY_RADAR.description}: from 2025-05-28")

    for path in site.config.paths.cached_samples.rglob("*.npz"):
        about, arrays = load_arrays(path)
        save_arrays(path, {key: about[key] for key in about.keys() - {"sketches", "places"}}, arrays)
    for folder in (site.config.paths.faulty_hours, *site.root.glob("feeds/mrms/*")):
        shutil.rmtree(folder)
    assert_the_fit_is_the_sound_one()


@pytest.mark.long
def test_stuck_days_are_neither_trained_nor_tested_on(training_site):
    site, first = training_site, PAST - 3 * DAY
    spoil_radar(site, lambda _: site.weather.observed(first), first, PAST)
    attempt = train_month(site.configure(training={"leads": [3], "max_epochs": 1}), PAST)
    assert attempt.reason.endswith(f"Left out on 2025-05-29 to 2025-05-31: {Fault.STUCK_RADAR.description}")
    card = Registry(site.config.state).card(attempt.version)
    assert max(card.days.test) == (first - DAY).date()
    assert site.config.paths.training_gaps.read_text().count(Fault.STUCK_RADAR.description) == 6
