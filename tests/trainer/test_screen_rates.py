"""How much real weather the screen leaves out, and how much of a fault put into it. `pytest -s` prints the rates."""

import shutil
from functools import cache

import numpy as np
import pytest
import xarray as xr

from pqpf_core.grids.grid import Grid
from pqpf_core.grids.projections import Lambert
from pqpf_core.times import DAY
from tests.support import grib
from tests.support.sites import PAST
from tests.support.sketches import eastern_half_blank, sketches_of
from trainer.screen.screening import screen

pytestmark = pytest.mark.long

MODELS = ("wrf2caps", "wrf4ncar", "wrf4ncep")
FAULTS = {
    "dry radar": lambda forecast, observed, days: (forecast, 0 * observed),
    "stuck radar": lambda forecast, observed, days: (forecast, observed[[0] * len(observed)]),
    "dry model": lambda forecast, observed, days: (0 * forecast, observed),
    "half blank": lambda forecast, observed, days: (forecast, eastern_half_blank(observed)),
    "wrong days": lambda forecast, observed, days: (forecast, np.roll(observed, len(observed) // days * 3, axis=0)),
    "upside down": lambda forecast, observed, days: (forecast, observed[:, ::-1]),
}


@cache
def real_sets(data, name):
    """The spacing in km, the hours a day, and each series of forecasts with its observations."""
    if name == "2005":

        def maps(folder):
            paths = sorted((data / "icp2005" / folder).iterdir())
            messages = (grib.read_keys(path.read_bytes(), "values")[0] for path in paths)
            return np.float32([message["values"].reshape(501, 601) for message in messages])

        observed = maps("stage2")
        return 4, 1, [(maps(model), observed) for model in MODELS]
    if name == "2018":
        # No forecast exists for it, so the radar of two hours earlier stands in.
        radar = xr.load_dataset(data / "radolan2018/hourly.nc").precipitation.values
        return 1, 24, [(np.nan_to_num(np.concatenate([radar[:2], radar[:-2]])), radar)]
    pairs = xr.load_dataset(data / "year60km/pairs.nc")
    return 60, 1, [(pairs.forecast.values, pairs.observation.values.round(1))]


def left_out(config, spacing_km, hours_a_day, forecast, observed):
    """For each hour, whether it is, whole or in part."""
    shutil.rmtree(config.paths.faulty_hours, ignore_errors=True)
    projection = Lambert(38.5, 38.5, 38.5, 262.5)
    grid = Grid.from_corner(projection, shape=forecast.shape[1:], lat=30.0, lon=255.0, spacing=1000.0 * spacing_km)
    times = [PAST + number * DAY / hours_a_day for number in range(len(forecast))]
    sketches = sketches_of(grid, times, forecast, observed)
    faults = screen(config, sketches).faults
    return np.array([sketch.key in faults for sketch in sketches])


@pytest.mark.parametrize(("name", "most"), [("2005", 0), ("2018", 0), ("year", 0.02)])
def test_real_busts_and_droughts_are_kept(site, data, name, most):
    *resolution, series = real_sets(data, name)
    rate = np.mean([left_out(site.config, *resolution, *each) for each in series])
    print(f"\n{name}: {rate:.1%} left out", end="")
    assert rate <= most


@pytest.mark.parametrize(("name", "side_points", "most"), [("2005", 120, 0.05), ("year", 16, 0.1)])
def test_small_domains_with_one_hour_a_day_lose_some_of_their_busts(site, data, name, side_points, most):
    *resolution, series = real_sets(data, name)
    rows, columns = (range(0, size - side_points + 1, side_points) for size in series[0][0].shape[1:])
    squares = [np.s_[:, y : y + side_points, x : x + side_points] for y in rows for x in columns]
    cut = [(forecast[square], observed[square]) for forecast, observed in series for square in squares]
    rate = np.mean([left_out(site.config, *resolution, *each) for each in cut if np.isfinite(each[1]).mean() > 0.5])
    print(f"\n{name} in squares of {side_points * resolution[0]} km: {rate:.1%} left out", end="")
    assert rate <= most


@pytest.mark.parametrize(
    ("name", "least"),
    [("2005", (1, 1, 1, 0.3, 0.95, 0.7)), ("2018", (1, 1, 1, 0.6, 0.7, 0)), ("year", (1, 1, 1, 0.3, 0.85, 0.7))],
)
def test_week_of_a_fault_in_real_weather_is_left_out(site, data, name, least):
    """It is the last week of each month, or of a shorter set."""
    spacing_km, hours_a_day, series = real_sets(data, name)
    month, week, rates = 30 * hours_a_day, 7 * hours_a_day, {}
    months = [(f[n : n + month], o[n : n + month]) for f, o in series for n in range(0, len(f), month)]
    for fault, spoil in FAULTS.items():
        caught = []
        for sound in months:
            spoilt = spoil(*(maps[-week:] for maps in sound), 7)
            mixed = (np.concatenate([maps[:-week], bad]) for maps, bad in zip(sound, spoilt, strict=True))
            caught.append(left_out(site.config, spacing_km, hours_a_day, *mixed)[-week:])
        rates[fault] = np.mean(caught)
    print(f"\n{name}:", ", ".join(f"{fault} {rate:.0%}" for fault, rate in rates.items()), end="")
    assert [fault for fault, bar in zip(FAULTS, least, strict=True) if rates[fault] < bar] == []
