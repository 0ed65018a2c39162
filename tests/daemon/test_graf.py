"""The `graf` preset at its real size, with the GFS subsets that its users keep, which miss the grid's corners."""

import gzip
from dataclasses import replace

import numpy as np
import pytest
import torch
import xarray as xr
from scipy import ndimage

from pqpf_core import Grid, Predictor, forecast_network, import_checkpoint, read_precipitation
from pqpf_core.forecast import Method, publishable_points
from pqpf_core.grids.projections import LatLon
from pqpf_core.grids.sampling import nearest
from pqpf_core.products.product import read_product
from pqpf_core.storage.patterns import Times
from pqpf_core.times import DAY, HOUR, month_of, utc_now
from tests.support import grib, pqpf
from tests.support.checkpoints import NAME, research_checkpoint
from tests.support.sites import simulated_hour
from trainer.simulator import feeds

SHAPE, LEAD = (1308, 1524), 12
KEYS = grib.LAMBERT | {"latitudeOfFirstGridPoint": 8_000_000, "longitudeOfFirstGridPoint": 234_500_000}
KEYS |= {"Dx": 4_500_000, "Dy": 4_500_000}
RADAR = Grid(LatLon(), 875, 1750, 230, 20, 0.04, 0.04)
SMALL_TRAINING = f"""[training]
base = "regression"
recipe = "pooled"
leads = [{LEAD}]
width = 4
batch_size = 16
max_epochs = 2
"""


def write(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)


def write_day(root, run, rain, grid, random):
    """The real hour somewhere over the grid. The radar sees it displaced and changed, which is a stand-in."""
    times, rain = Times(run, run + LEAD * HOUR), np.roll(rain, random.integers(-150, 150, 2), (0, 1))
    message = grib.total(rain, LEAD - 1, LEAD, KEYS, init=run, bitsPerValue=16)
    write(root / "inbox/graf" / feeds.GRAF.format(times), message)

    lat, lon = np.arange(60, 9.9, -0.25), np.arange(220, 305.1, 0.25)
    humidity = 50 + 30 * np.sin(lat[:, None] / 5 + random.random()) * np.cos(lon / 7)
    subset = {"r": (("step", "latitude", "longitude"), np.float32([humidity] * 3))}
    (folder := root / f"inbox/gfs/{run:%Y%m}").mkdir(parents=True, exist_ok=True)
    axes = {"step": [6, 9, 15], "latitude": lat, "longitude": lon}
    xr.Dataset(subset, axes).to_netcdf(folder / f"gfs_subset_{run:%Y%m%d%H}.nc")

    fell = np.roll(rain, random.integers(-6, 7, 2), (0, 1)) * random.gamma(1.5, 0.4, SHAPE)
    seen = np.nan_to_num(nearest(fell.round(1), grid, RADAR), nan=-3)
    keys = {"discipline": 209, "parameterCategory": 6, "parameterNumber": 37, "bitsPerValue": 16}
    mosaic = grib.message(seen, grib.latlon(RADAR.shape, 20, 230, 0.04), init=times.valid, **keys)
    write(root / "archive/mrms" / feeds.MRMS.format(times), gzip.compress(mosaic, 1))


@pytest.mark.long
def test_graf_preset_checks_trains_and_publishes_all_but_the_corners(hrrr_hour, tmp_path):
    config, random, rain = tmp_path / "pqpf.toml", np.random.default_rng(0), np.zeros(SHAPE)
    pqpf("init", tmp_path, "--preset", "graf")
    settings = config.read_text().replace("[training]", SMALL_TRAINING).replace("auto = true", "")
    config.write_text(settings.replace('# lookback = "24h"', 'lookback = "36h"'))
    rain[120:1179] = read_precipitation(hrrr_hour).values[:, -SHAPE[1] :]
    grid = read_precipitation(grib.blob(grib.total(rain, grid=KEYS))).grid
    write(tmp_path / "terrain.grib2", grib.terrain(300 + 50 * ndimage.uniform_filter(rain.T.reshape(SHAPE), 9), KEYS))
    now = utc_now()
    latest = now.replace(hour=now.hour // 6 * 6, minute=0, second=0, microsecond=0) - LEAD * HOUR
    month = month_of(latest - DAY)
    for run in [latest, *(month - day * DAY for day in range(1, 11))]:
        write_day(tmp_path, run, rain, grid, random)

    assert "the network leaves them unpublished" in pqpf("check", "-c", config).stdout
    assert "promoted" in pqpf("train", "--month", f"{month:%Y-%m}", "-c", config).stdout
    assert "no humidity at" in pqpf("run", "--once", "-c", config).stderr

    product = read_product(next((tmp_path / "products").rglob(f"*{latest:%Y%m%dT%H}Z.f012.grib2")))
    lat, lon = grid.latlon()
    is_covered = (np.abs(lat - 35) <= 25.125) & (np.abs(lon % 360 - 262.5) <= 42.625)
    assert (product.method, round(lat.min()), round(lat.max())) == (Method.NETWORK, 8, 63)
    assert 0.8 < is_covered.mean() < 0.97
    np.testing.assert_array_equal(~np.isnan(product.probabilities[0]), is_covered & publishable_points(grid))


def test_research_weights_get_zero_where_there_is_no_humidity(tmp_path):
    torch.save(research_checkpoint(), tmp_path / NAME)
    predictor, (rain, humidity, terrain) = Predictor(import_checkpoint(tmp_path / NAME), "eager"), simulated_hour()
    is_beyond = np.indices(rain.grid.shape)[1] < 30
    without, with_zero = (
        forecast_network(rain, replace(humidity, values=np.where(is_beyond, fill, humidity.values)), terrain, predictor)
        for fill in (np.nan, 0)
    )
    np.testing.assert_array_equal(without.probabilities, np.where(is_beyond, np.nan, with_zero.probabilities))
