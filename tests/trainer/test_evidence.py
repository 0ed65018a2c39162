"""When the running scores count as evidence against a method."""

from datetime import date
from itertools import product

import numpy as np
import pytest

from pqpf_core import (
    Field,
    Method,
    Predictor,
    forecast_network,
    forecast_reference,
    forecast_regression,
    load_calibration,
    load_weights,
)
from pqpf_core.times import DAY, HOUR
from tests.support.scores import scored_day
from tests.support.sites import LONG_AGO, PAST, simulated_cases
from trainer.regression.fit import fit_regression
from trainer.regression.samples import Sample, sample_hour
from trainer.running_scores.catching_up import sums_of_forecasts
from trainer.running_scores.day import ScoredDay
from trainer.running_scores.evidence import MOST_DAYS, lack_of_skill, weigh
from trainer.running_scores.steps import Step, Steps
from trainer.running_scores.tables import sums_of
from trainer.simulator.weather import Weather, simulated_grid
from trainer.verification.binned_sums import ERROR, EVENTS

REFERENCE, REGRESSION, NETWORK = Method.REFERENCE, Method.REGRESSION, Method.NETWORK
LATER = date(2030, 1, 1)


def day(number, errors, **options):
    return scored_day(PAST + number * DAY, errors, **options)


def losers(days, steps=(), model="v1"):
    return [(each.method, each.rival) for each in weigh(days, Steps(steps), model, LATER).losing]


def step_down(method, number):
    at = PAST + number * DAY
    return Step(at=at, first_run=at, method=method, direction="down", reason="")


def test_four_rainy_days_show_a_clear_loss_and_a_dry_spell_shows_nothing():
    lost = [day(n, (100, 120 + n)) for n in range(4)]
    assert losers(lost[:3]) == []
    assert losers(lost) == [(REGRESSION, REFERENCE)]
    assert losers([day(n, (1, 5), wet_points=20) for n in range(30)]) == []
    assert losers([*lost, *(day(n, (5, 1), wet_points=20) for n in range(4, 30))]) == [(REGRESSION, REFERENCE)]
    assert losers([day(n, (100, 900 if n == 2 else 99)) for n in range(5)]) == []


def test_network_is_compared_with_what_would_stand_in_for_it_and_only_in_its_own_version():
    assert losers([day(n, (100, 80, 90 + n / 9)) for n in range(5)]) == [(NETWORK, REGRESSION)]
    assert losers([day(n, (100, 80, 90 + n / 9)) for n in range(5)], model="v2") == []
    assert losers([day(n, (100, 150, 120 + n)) for n in range(5)]) == [(REGRESSION, REFERENCE), (NETWORK, REFERENCE)]
    assert losers([day(n, (100, 80, 90 + n / 9)) for n in range(5)], [step_down(REGRESSION, 9)]) == []


def test_benched_method_comes_back_only_on_days_after_its_step():
    days = [day(n, (100, 80 + n / 9)) for n in range(8)]
    for stepped_on, comes_back in ((3, True), (4, False)):
        found = weigh(days, Steps([step_down(REGRESSION, stepped_on)]), None, LATER)
        assert bool(found.recovered) == comes_back


def test_step_taken_while_the_clock_was_ahead_does_not_hold_off_later_evidence():
    step = step_down(REGRESSION, 0).model_copy(update={"at": PAST + 30 * DAY})
    assert weigh([day(n, (100, 80 + n / 9)) for n in range(8)], Steps([step]), None, LATER).recovered


def test_products_lack_skill_after_four_rainy_days_on_none_of_which_they_beat_the_base_rate():
    def finding(*errors):
        """A tenth of the 50,000 points is wet, so the base rate's squared errors come to 4,500."""
        days = [day(n, (9000, error)) for n, error in enumerate(errors)]
        for sums in sums_of(days):
            sums.bins.values[:, 0, 0, EVENTS] = 5000
        return lack_of_skill(days, LATER)

    assert finding(3000, 4950, 4950, 4950, 4950).endswith(
        "from 2025-06-02 to 2025-06-05, their Brier score was 10% worse"
    )
    assert [finding(4950, 4950, 4950), finding(9000, 9000, 4400, 9000)] == [None, None]


@pytest.mark.long
@pytest.mark.parametrize(("gain", "most_months"), [(0, 10), (0.03, 0)])
def test_chance_rarely_benches_a_method_though_it_is_asked_daily(gain, most_months):
    """Of a hundred months, in which the method's gain varies by 3% from day to day."""
    random, benched = np.random.default_rng(0), 0
    for _ in range(100):
        rain, luck = random.lognormal(5, 1, 30), random.normal(1 - gain, 0.03, 30)
        month = [day(n, (rain[n], rain[n] * luck[n])) for n in range(30)]
        benched += any(losers(month[:length]) for length in range(4, 31))
    assert benched <= most_months


@pytest.mark.long
@pytest.mark.parametrize("seed", range(20))
def test_unchanged_simulated_month_never_steps_down(seed):
    weather, leads = Weather(simulated_grid(64, 80), seed), (3, 18, 33)

    def hours(days):
        for lead in leads:
            for case in simulated_cases(weather, days, lead):
                valid = case.init_time + lead * HOUR
                forecast = Field(case.precipitation_mm, weather.grid, case.init_time, valid)
                yield forecast, Field(case.observed_mm, weather.grid, valid, valid, 0.1)

    # The shortest fit that the service makes, and never renewed, which is harder on the regression than a daily one.
    calibration = fit_regression(Sample.joined(sample_hour(*hour, 800) for hour in hours(range(-8, -2))), 4)
    days = {}
    for forecast, observed in hours(range(30)):
        published, rival = forecast_regression(forecast, calibration), forecast_reference(forecast)
        valid_day = forecast.valid_time.date()
        scored = days.setdefault(valid_day, ScoredDay(valid_day, closed_sums=[]))
        scored.closed_sums.append(sums_of_forecasts(published, [rival], observed, None))
    month = [days[each] for each in sorted(days)]
    assert [length for length in range(1, len(month) + 1) if losers(month[:length])] == []
    # The days are rainy enough to be evidence: they do tell against a regression with twice the error.
    for sums in sums_of(month):
        sums.of(REGRESSION).values[..., ERROR] *= 2
    assert losers(month) == [(REGRESSION, REFERENCE)]


def days_until_benched(first_midnight, predictor, calibration):
    """From when the model rains three times as hard, and 80 km further east."""
    assert first_midnight + 2 * MOST_DAYS * DAY < LONG_AGO
    weather, days = Weather(simulated_grid(96, 192)), []
    for midnight in (first_midnight + number * DAY for number in range(2 * MOST_DAYS)):
        days.append(scored := ScoredDay(midnight.date(), closed_sums=[]))
        for init, lead in product((midnight, midnight + 12 * HOUR), (3, 6)):
            valid = init + lead * HOUR
            changed = 3 * np.roll(weather.forecast(init, lead), 20, axis=1)
            maps = changed, weather.humidity(valid, *weather.grid.latlon()), weather.observed(valid)
            rain, humidity, observed = (Field(each, weather.grid, init, valid) for each in maps)
            published = forecast_network(rain, humidity, weather.terrain, predictor)
            rivals = [forecast_regression(rain, calibration), forecast_reference(rain)]
            scored.closed_sums.append(sums_of_forecasts(published, rivals, observed, "v1"))
        if NETWORK in dict(losers(days)):
            break
    return len(days)


@pytest.mark.long
def test_changed_model_is_benched_in_about_a_week_and_always_within_two(weights_file, calibration_file):
    methods = Predictor(load_weights(weights_file), "eager"), load_calibration(calibration_file)
    days = [days_until_benched(PAST + (100 + 37 * spell) * DAY, *methods) for spell in range(8)]
    print(f"SIMULATED. Benched after {days} days")
    assert np.median(days) <= 8
    assert max(days) <= 14
