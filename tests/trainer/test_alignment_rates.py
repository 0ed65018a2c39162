"""How often the radar's alignment is questioned, rightly and wrongly. `pytest -s` prints the rates."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

from pqpf_core.times import DAY, HOUR
from tests.support import grib
from tests.support.sites import PAST
from trainer.data.alignment import (
    FEW_HOURS,
    MANY_HOURS,
    ComparedHour,
    Correction,
    best_correction,
    correlation,
    has_rain,
)
from trainer.simulator.weather import Weather, simulated_grid

AS_STATED, FLIPPED = Correction(), Correction(upside_down=True)
SHIFTED = [Correction(shift_hours=-1), Correction(shift_hours=1)]
SHIFTS = range(-2, 3)
DRAWS = 200
MODELS = ("wrf2caps", "wrf4ncar", "wrf4ncep")


def compared(cases, spacing_km):
    """A case is a forecast, and the observations by their true hour's distance from its own."""
    hours = []
    for forecast, observed in cases:
        if has_rain(forecast):
            correlations = {
                Correction(flip, -later): correlation(forecast, values[::-1] if flip else values, spacing_km)
                for later, values in observed.items()
                for flip in (False, True)
            }
            hours.append(ComparedHour(PAST + len(hours) * DAY, correlations))
    return hours


def rates(name, sets, count, *, with_shifts=True):
    """The files are sound, so any other configuration is a fault, and the right advice is to take it back."""
    random = np.random.default_rng(0)
    draws = [[hours[n] for n in random.permutation(len(hours))[:count]] for hours in sets for _ in range(DRAWS)]
    flips = [best_correction(hours, FLIPPED) for hours in draws]
    shifts = [(best_correction(hours, fault), fault) for hours in draws for fault in SHIFTED if with_shifts]
    wrong = [found not in (AS_STATED, fault) for found, fault in (*shifts, *((each, FLIPPED) for each in flips))]
    found = {
        "false alarms": np.mean([best_correction(hours, AS_STATED) != AS_STATED for hours in draws]),
        "wrong advice": np.mean(wrong),
        "flips": np.mean([each == AS_STATED for each in flips]),
    }
    if with_shifts:
        found["shifts"] = np.mean([each == AS_STATED for each, _ in shifts])
    print(f"\n{name}, up to {count} hours:", ", ".join(f"{key} {rate:.1%}" for key, rate in found.items()), end="")
    return found


@cache
def spring_2005(data, model):
    def maps(folder):
        paths = sorted((data / "icp2005" / folder).iterdir())
        return [grib.read_keys(path.read_bytes(), "values")[0]["values"].reshape(501, 601) for path in paths]

    return list(zip(maps(model), maps("stage2"), strict=True))


def test_real_forecasts_of_2005_show_a_flip_and_raise_no_false_alarm(data):
    sets = [compared(((rain, {0: seen}) for rain, seen in spring_2005(data, model)), 4) for model in MODELS]
    for count, flips in ((3, 0.5), (FEW_HOURS, 0.99), (MANY_HOURS, 1)):
        found = rates("2005", sets, count, with_shifts=False)
        assert found["false alarms"] == 0
        assert found["flips"] >= flips


@pytest.mark.long
def test_real_errors_of_position_in_small_domains_are_not_taken_for_a_shift(data):
    """The other hours are stand-ins: the one observed hour, moved east by 40 km an hour."""

    def cases(model, row, column):
        for rain, seen in spring_2005(data, model):
            moved = {later: seen[row : row + 120, column - 10 * later :][:, :120] for later in SHIFTS}
            yield rain[row : row + 120, column : column + 120], moved

    sets = [compared(cases(model, row, column), 4) for model in MODELS for row in (100, 250) for column in (150, 330)]
    for count in (3, FEW_HOURS):
        assert rates("2005 in squares of 480 km, stand-in hours", sets, count)["false alarms"] <= 0.01


def test_real_year_at_60_km_shows_a_flip_and_raises_no_false_alarm(data):
    pairs = xr.load_dataset(data / "year60km/pairs.nc")
    cases = zip(pairs.forecast.values, pairs.observation.values, strict=True)
    hours = compared(((rain, {0: seen}) for rain, seen in cases), 60)
    for count in (FEW_HOURS, MANY_HOURS):
        assert rates("year at 60 km", [hours], count, with_shifts=False) == {
            "false alarms": 0,
            "wrong advice": 0,
            "flips": 1,
        }


@pytest.mark.long
@pytest.mark.parametrize(
    ("error_km", "error_hours", "flips", "shifts"), [(10, 0, 0.99, 0.95), (10, 0.7, 0.99, 0.1), (25, 0.7, 0.85, 0.02)]
)
def test_real_radar_with_stand_in_forecasts(data, error_km, error_hours, flips, shifts):
    """No forecast exists for it. The radar itself stands in, with random errors of place, time and amount."""
    radar, random = xr.load_dataset(data / "radolan2018/hourly.nc").precipitation.values, np.random.default_rng(1)

    def stand_in(hour):
        earlier, share = divmod(hour + np.clip(random.normal(0, error_hours), -3, 3), 1)
        rain = np.nan_to_num((1 - share) * radar[int(earlier)] + share * radar[int(earlier) + 1])
        factors = np.kron(random.lognormal(0, 0.7, (10, 12)), np.ones((19, 19)))
        return factors * ndimage.shift(rain, random.normal(0, error_km, 2).round(), order=0)

    hours = compared(((stand_in(hour), {n: radar[hour + n] for n in SHIFTS}) for hour in range(4, 258)), 1)
    name = f"RADOLAN, stand-ins off by {error_km} km and {error_hours} h"
    few, many = (rates(name, [hours], count) for count in (FEW_HOURS, MANY_HOURS))
    assert max(few["false alarms"], many["false alarms"]) <= 0.02
    assert many["flips"] >= flips
    assert many["shifts"] >= shifts


@pytest.mark.long
@pytest.mark.parametrize(("lead", "shifts"), [(6, 0.8), (24, 0.2)])
def test_simulated_weather_shows_both_faults_and_raises_no_false_alarm(lead, shifts):
    weather = Weather(simulated_grid(64, 80), seed=5)
    runs = [PAST + 6 * number * HOUR for number in range(80)]
    cases = (
        (weather.forecast(run, lead), {n: weather.observed(run + (lead + n) * HOUR) for n in SHIFTS}) for run in runs
    )
    hours = compared(cases, 4)
    few, many = (rates(f"simulated, +{lead} h", [hours], count) for count in (FEW_HOURS, MANY_HOURS))
    assert max(few["false alarms"], many["false alarms"]) <= 0.01
    assert many["flips"] >= 0.95
    assert many["shifts"] >= shifts
